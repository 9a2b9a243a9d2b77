// Conveniences only. Every page works without this.

// The Print link leads to the page with every row, and that page opens the dialog.
if (document.querySelector("[data-print]") && new URLSearchParams(location.search).has("print")) {
  addEventListener("load", () => print());
}

// A page that is waiting for a whole-book answer loads again, unless someone has started to type.
if (document.querySelector("[data-pending]")) {
  setInterval(() => document.activeElement.matches("input") || location.reload(), 3000);
}
