// The controls: which run and which snapshot all the pictures and charts show.

const PLAYING_TIME = 6000; // In milliseconds, for the whole run,
const LONGEST_FRAME = 400; // unless it has only a few snapshots.

class Slider {
  constructor(runs) {
    const find = id => document.getElementById(id);
    Object.assign(this, { range: find("frame"), play: find("play"), time: find("time"), rescale: find("rescale") });
    Object.assign(this, { runs, parent: find("panels"), note: find("slider-note"), timer: null });
    this.buttons = (runs[0].label ? runs : []).map(run => {
      const button = find("runs").appendChild(document.createElement("button"));
      return Object.assign(button, { type: "button", textContent: run.label, onclick: () => this.choose(run) });
    });
    this.range.oninput = () => this.seek(this.frame);
    this.rescale.onchange = () => this.show(this.frame);
    this.play.onclick = () => (this.timer ? this.pause() : this.start());
    this.choose(runs.find(run => run.fields.some(field => field.zones)) ?? runs[0]);
  }

  get frame() {
    return this.range.valueAsNumber;
  }

  choose(run) {
    const { parent } = this, raster = new Raster(run.mesh);
    parent.replaceChildren();
    this.run = run;
    // A wide picture takes a row, so the charts follow the first, where they can be seen together with it.
    const picture = field => new (field.zones ? ZonePicture : ColourPicture)(parent, field, run, raster);
    const leading = raster.layout.isWide ? 1 : run.fields.length;
    this.panels = [
      ...run.fields.slice(0, leading).map(picture),
      ...run.monitors.map(monitor => new MonitorChart(parent, monitor, run, frame => this.seek(frame))),
      ...run.profiles.map(profile => new ProfileChart(parent, profile, run)),
      ...run.fields.slice(leading).map(picture),
    ];
    this.buttons.forEach((button, i) => button.setAttribute("aria-pressed", this.runs[i] === run));
    this.note.textContent = run.note;
    this.range.max = run.times.length - 1;
    this.seek(run.opening);
    this.isUntouched = true;
  }

  seek(frame) {
    this.pause();
    this.show(frame);
  }

  show(frame) {
    const { times, atRest } = this.run;
    this.isUntouched = false;
    this.range.value = frame;
    this.time.value = `t = ${formatted(times[frame], this.run.timeDigits)}` + (atRest[frame] ? ", at rest" : "");
    this.range.setAttribute("aria-valuetext", this.time.value);
    for (const panel of this.panels) panel.show(frame, this.rescale.checked);
  }

  // From the start, unless the user has moved the slider to somewhere on the way.
  start() {
    const last = this.run.times.length - 1;
    if (this.frame === last || this.isUntouched) this.show(0);
    this.play.textContent = "Pause";
    const advance = () => (this.frame + 1 < last ? this.show(this.frame + 1) : this.seek(last));
    this.timer = setInterval(advance, Math.min(PLAYING_TIME / last, LONGEST_FRAME));
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    this.play.textContent = "Play";
  }
}

new Slider(JSON.parse(document.getElementById("slider-data").textContent));
