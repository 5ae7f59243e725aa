// A click on a heading sorts its table: by size if the column has numbers, and else by name.
for (const table of document.querySelectorAll("table")) {
  table.querySelectorAll("th button").forEach((button, column) => button.addEventListener("click", () => {
    const heading = button.parentElement, rows = [...table.tBodies[0].rows];
    const text = row => row.cells[column].dataset.value ?? row.cells[column].textContent.trim();
    const number = row => parseFloat(text(row));
    const hasNumbers = rows.some(row => !isNaN(number(row)));
    const wasSorted = heading.getAttribute("aria-sort");
    const isRising = wasSorted ? wasSorted === "descending" : !hasNumbers;
    const order = (a, b) => hasNumbers ? number(a) - number(b) : text(a).localeCompare(text(b), "en", {numeric: true});
    const isBlank = row => hasNumbers && isNaN(number(row));
    const sorted = rows.filter(row => !isBlank(row)).sort((a, b) => isRising ? order(a, b) : order(b, a));
    table.tBodies[0].append(...sorted, ...rows.filter(isBlank));
    for (const other of table.querySelectorAll("th")) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", isRising ? "ascending" : "descending");
  }));
}
