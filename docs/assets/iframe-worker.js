// A page that was opened from a folder may not start a Web Worker, and the search runs in one.
// There, this stands in for the class: it runs the worker's script in a hidden frame, and passes messages both ways.
"use strict";

if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = Object.assign(document.createElement("iframe"), { hidden: true });
      document.body.append(frame);
      this.scope = frame.contentWindow;
      this.scope.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
      this.scope.importScripts = async (...urls) => {
        for (const src of urls) {
          await new Promise((onload, onerror) =>
            this.scope.document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror })));
        }
      };
      this.ready = this.scope.importScripts(String(new URL(url, location.href)));
    }

    postMessage(data) {
      this.ready.then(() => this.scope.dispatchEvent(new MessageEvent("message", { data })));
    }
  };
}
