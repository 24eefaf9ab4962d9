/* Wakes the q slider and the menu of each saved panel. A front end may run this before it attaches the output. */
(function () {
  function wake(card) {
    const saved = JSON.parse(card.dataset.ccvGrid);
    const slider = card.querySelector("input[type=range]");
    const menu = card.querySelector("select");
    function choose() {
      for (const cell of card.querySelectorAll("[data-ccv-cell]")) {
        cell.hidden = cell.dataset.ccvCell !== menu.value;
      }
    }
    if (menu) {
      menu.onchange = choose;
      menu.disabled = false;
    }
    if (!slider) return;
    const reset = slider.closest("div").appendChild(document.createElement("button"));
    reset.textContent = "Reset";
    function show(q) {
      const nearer = (a, b) => (Math.abs(b[0] - q) < Math.abs(a[0] - q) ? b : a);
      const parts = saved.grid.reduce(nearer)[1];
      for (const slot of card.querySelectorAll("[data-ccv]")) {
        slot.innerHTML = parts[slot.dataset.ccv].map((piece) => saved.pieces[piece]).join("");
      }
      choose();
    }
    slider.oninput = slider.onchange = () => show(Number(slider.value));
    reset.onclick = () => {
      slider.value = saved.own;
      show(saved.own);
    };
    reset.onclick();
    slider.disabled = false;
  }
  function wakeAll() {
    for (const card of document.querySelectorAll("[data-ccv-grid]")) {
      if (card.querySelector("input:disabled, select:disabled")) wake(card);
    }
  }
  wakeAll();
  setTimeout(wakeAll, 300);
})();
