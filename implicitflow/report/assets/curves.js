// The slider's charts. Like a field's picture, each has `show(frame, rescale)`.

const CHART = { width: 264, height: 200, right: 24 };
const FAINT_PROFILES = 8;

function paddedScale([low, high]) {
  const room = 0.05 * (high - low || Math.abs(high) || 1);
  return new Scale([low - room, high + room]);
}

function nearest(values, target) {
  return values.reduce((best, value, i) => (Math.abs(value - target) < Math.abs(values[best] - target) ? i : best), 0);
}

// A monitor against time, with a cursor. To point at the curve is to `seek` that frame.
class MonitorChart {
  constructor(parent, monitor, run, seek) {
    const times = unpack(monitor.times), values = unpack(monitor.values), [start, end] = extent(times, run.times);
    const plot = new Plot(parent, CHART);
    const timeScale = monitor.logStart ? new Scale([monitor.logStart, end], true) : new Scale([start, end]);
    plot.drawAxes(timeScale, paddedScale(monitor.limits ?? extent(values)), ["time", monitor.name]);
    plot.drawCurve(times, values, "curve");
    Object.assign(this, { plot, monitor, places: run.times.map(time => Math.max(plot.x(time), 0)) });
    this.cursor = addSvg(plot.marks, "line", { class: "cursor", y1: 0, y2: plot.height });
    this.dot = addSvg(plot.marks, "circle", { class: "cursor" });
    plot.box.classList.add("seekable");
    plot.box.onpointerdown = plot.box.onpointermove = event => {
      if (event.buttons === 1) seek(nearest(this.places, plot.pointerX(event)));
    };
  }

  show(frame) {
    const { plot, cursor, dot } = this, x = this.places[frame], value = this.monitor.atFrames[frame];
    cursor.setAttribute("x1", x);
    cursor.setAttribute("x2", x);
    dot.setAttribute("cx", x);
    dot.setAttribute("cy", plot.y(value ?? plot.yScale.low));
    dot.setAttribute("r", value === null ? 0 : 3.5);
    plot.caption.textContent = `${this.monitor.name} = ${formatted(value, 6)}`;
  }
}

// A line monitor's present profile, over faint ones from the whole run.
class ProfileChart {
  constructor(parent, profile, run) {
    Object.assign(this, { profile, run, distance: unpack(profile.distance), rows: profile.values.map(unpack) });
    this.plot = new Plot(parent, CHART);
    this.usual = profile.usual.map(frame => this.rows[frame]);
    this.limits = profile.limits ?? extent(...this.usual);
  }

  show(frame, rescale) {
    const { plot, profile, distance, rows, usual } = this;
    const fits = rescale && !this.run.atRest[frame] && !profile.limits;
    const scale = paddedScale(fits ? extent(rows[frame]) : extent(this.limits, rows[frame]));
    plot.drawAxes(new Scale(extent(distance)), scale, ["distance along the line", profile.column]);
    plot.marks.replaceChildren();
    const stride = Math.ceil(usual.length / FAINT_PROFILES);
    for (let other = 0; !fits && other < usual.length; other += stride) plot.drawCurve(distance, usual[other], "faint");
    plot.drawCurve(distance, rows[frame], "curve");
    plot.caption.textContent = `${profile.line}: ${profile.column}` + (fits ? "" : ", with other times in grey");
  }
}
