// Filling in the form, and marking its mistakes.

const form = document.getElementById("form");
const tasks = JSON.parse(form.dataset.tasks);
const fieldOf = (name) => form.querySelector(`[data-field="${name}"]`);
const boxesOf = (field) => field.querySelectorAll("input, select");

// Every field changes in one tick, so Shiny sends them together.
function fill(values) {
  for (const [name, value] of Object.entries(values)) {
    const boxes = boxesOf(fieldOf(name));
    for (const box of boxes) {
      if (box.type !== "checkbox") box.value = value;
      else box.checked = Array.isArray(value) ? value.includes(box.value) : value;
    }
    $(boxes[0]).trigger("change");
  }
}

function mark({ marks }) {
  for (const field of form.querySelectorAll("[data-field]")) {
    const own = marks.find(({ fields }) => fields.includes(field.dataset.field));
    field.className = own?.kind ?? "";
    for (const box of boxesOf(field)) box.setAttribute("aria-invalid", own?.kind === "invalid");
  }
  for (const row of form.querySelectorAll(".field")) {
    const own = marks.filter(({ fields }) => row.contains(fieldOf(fields[0])));
    row.querySelector(".mistake").textContent = own.map(({ message }) => message).join(" ");
  }
}

function reveal({ field }) {
  fieldOf(field).closest("details").open = true;
  fieldOf(field).closest(".field").scrollIntoView({ block: "start" });
  boxesOf(fieldOf(field))[0].focus({ preventScroll: true });
}

// A folded list still says what is ticked.
function listTicks() {
  for (const list of form.querySelectorAll(".shiny-input-checkboxgroup")) {
    const names = [...list.querySelectorAll(":checked")].map((box) => box.value);
    list.closest("details").querySelector("summary .help").textContent = names.join(", ");
  }
}

listTicks();
$(form).on("change", listTicks);
for (const row of form.querySelectorAll(".field")) {
  const lines = [...row.querySelectorAll(":scope > [id]")].map((line) => line.id).join(" ");
  for (const box of boxesOf(row)) box.setAttribute("aria-describedby", lines);
}
// On a narrow screen the form stands above the results, so it starts folded.
if (matchMedia("(max-width: 900px)").matches) {
  for (const section of form.querySelectorAll("details")) section.open = false;
}

// Only a user's own choice reaches this listener: jQuery's trigger, in `fill`, does not.
document.getElementById("env").addEventListener("change", (event) => fill(tasks[event.target.value]));
$(document).on("click", "[data-reveal]", (event) => {
  event.preventDefault();
  reveal({ field: event.target.dataset.reveal });
});
Shiny.addCustomMessageHandler("fill", fill);
Shiny.addCustomMessageHandler("marks", mark);
Shiny.addCustomMessageHandler("reveal", reveal);
