# Time one method of quantreg. Arguments: a file of doubles that holds (y, A) by columns, its rows, the method and the levels.
# Prints the seconds, the peak of R's heap in bytes, and the coefficients.
suppressMessages(library(quantreg))
args <- commandArgs(trailingOnly = TRUE)
table <- matrix(readBin(args[1], "double", file.size(args[1]) / 8), nrow = as.integer(args[2]))
y <- table[, 1]
A <- table[, -1]
set.seed(0)

method <- get(paste0("rq.fit.", sub("^fn$", "fnb", args[3])))
# The default subsample of pfnb has more rows than a table with this many columns.
if (args[3] == "pfnb") formals(method)$m0 <- min(floor(nrow(A)^(2 / 3) * sqrt(ncol(A))), nrow(A) %/% 2)

timed <- function() {
  start <- Sys.time()
  fit <- suppressWarnings(method(A, y, tau = as.numeric(args[-(1:3)])))
  list(seconds = as.numeric(Sys.time() - start, units = "secs"), coefficients = fit$coefficients)
}

before <- gc(reset = TRUE)["Vcells", "used"]
first <- timed()
peak <- 8 * (gc()["Vcells", "max used"] - before)
times <- first$seconds
while (sum(times) < 3) times <- c(times, timed()$seconds)
cat(format(c(min(times), peak, first$coefficients), digits = 17))
