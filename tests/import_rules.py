"""The rule of `lint-imports` that keeps every folder's files to itself."""

from importlinter import Contract, ContractCheck, output


def trespasses(importer, imported):
    """Tell whether an import goes further into another folder than its `__init__` or its `_internal`."""
    own, target = importer.split("."), imported.split(".")
    shared = 0
    while shared < len(target) and own[: shared + 1] == target[: shared + 1]:
        shared += 1
    return target[shared + 1 :] not in ([], ["_internal"])


class Interfaces(Contract):
    def check(self, graph, verbose):
        found = [
            f"{importer} imports {imported}"
            for importer in sorted(graph.modules)
            for imported in sorted(graph.find_modules_directly_imported_by(importer))
            if trespasses(importer, imported)
        ]
        return ContractCheck(kept=not found, metadata={"found": found})

    def render_broken_contract(self, check):
        for line in check.metadata["found"]:
            output.print_error(line)
