// The tabs.

// The slider asks for one frame at a time, so a drag never queues up frames that nobody will see.

const FRAME_MS = 600;
const byId = (id) => document.getElementById(id);

let waiting = false;
let movedMeanwhile = false;
let timer = null;

function showCohort() {
  byId("position").textContent = byId("slider").value;
  movedMeanwhile = waiting;
  if (!waiting) {
    waiting = true;
    Shiny.setInputValue("cohort", byId("slider").valueAsNumber, { priority: "event" });
  }
}

function pause() {
  clearInterval(timer);
  timer = null;
  if (byId("play")) byId("play").textContent = "Play";
}

function play() {
  const slider = byId("slider");
  const step = () => {
    if (waiting) return;
    slider.value = (slider.valueAsNumber + 1) % (Number(slider.max) + 1);
    showCohort();
    if (slider.value === slider.max) pause();
  };
  byId("play").textContent = "Pause";
  timer = setInterval(step, FRAME_MS);
  step();
}

$(document).on("input", "#slider", () => {
  pause();
  showCohort();
});
$(document).on("click", "#play", () => (timer === null ? play() : pause()));
$(document).on("shiny:value", "#player", pause);
$(document).on("shiny:idle", () => {
  waiting = false;
  if (movedMeanwhile && byId("slider")) showCohort();
});

// A tab is brought up to date only once it is in sight, and must not show the last run till then.
Shiny.addCustomMessageHandler("forget", (_) => {
  $("#paired, #plots, #dashboard, #primary, #posterior").empty();
});

// Play: the dose box is a form, so Enter submits it. A move names its turn, and counts only once.
$(document).on("submit", "#move_form", (event) => {
  event.preventDefault();
  const dose = event.originalEvent.submitter?.value || byId("dose").value;
  const step = Number(event.target.dataset.step);
  Shiny.setInputValue("move", { dose, step }, { priority: "event" });
});
new MutationObserver(() => {
  byId("dose")?.focus({ preventScroll: true });
  byId("dose")?.select();
}).observe(byId("dosing"), { childList: true });
new MutationObserver(() => {
  byId("dose")?.setAttribute("aria-invalid", byId("game_problem").textContent.includes("dose"));
}).observe(byId("game_problem"), { childList: true });
