// The cohort slider and its Play button.
// One frame is asked for at a time, so a drag never queues up frames that nobody will see.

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
