// A figure with two axes and a caption, in SVG. Lengths are in the units of its viewBox, which are about pixels.

function addSvg(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Between values and their share of the way along an axis.
class Scale {
  constructor(limits, isLog = false) {
    this.limits = limits;
    this.isLog = isLog;
    [this.low, this.high] = isLog ? limits.map(Math.log) : limits;
  }

  share(value) {
    return ((this.isLog ? Math.log(value) : value) - this.low) / (this.high - this.low);
  }

  // Pairs of a value and its label.
  ticks(length, spacing) {
    const ticks = (this.isLog ? logTicks : linearTicks)(this.limits, Math.max(Math.floor(length / spacing), 3));
    const labels = this.isLog ? ticks.map(tick => formatted(tick)) : tickLabels(ticks);
    return ticks.map((tick, i) => [tick, labels[i]]);
  }
}

class Plot {
  // `width` and `height` are those of the plotted area. `left` and `right` are the room beside it.
  constructor(parent, { width, height, left = 62, right, isWide = false }) {
    Object.assign(this, { width, height, left, top: 10 });
    this.outerWidth = this.left + width + right;
    this.outerHeight = this.top + height + 38;
    this.figure = parent.appendChild(document.createElement("figure"));
    this.figure.classList.toggle("wide", isWide);
    this.figure.innerHTML = '<div class="plot"><svg></svg></div><figcaption></figcaption>';
    [this.box, this.caption] = this.figure.children;
    const svg = this.box.firstChild;
    svg.setAttribute("viewBox", `${-this.left} ${-this.top} ${this.outerWidth} ${this.outerHeight}`);
    this.axes = addSvg(svg, "g");
    this.marks = addSvg(svg, "g");
  }

  x(value) {
    return this.width * this.xScale.share(value);
  }

  y(value) {
    return this.height * (1 - this.yScale.share(value));
  }

  drawAxes(xScale, yScale, [xLabel, yLabel]) {
    Object.assign(this, { xScale, yScale });
    const { axes, width, height } = this, middle = { "text-anchor": "middle" };
    axes.replaceChildren();
    addSvg(axes, "rect", { class: "axis", width, height });
    for (const [tick, label] of xScale.ticks(width, 44 + width / 30)) {
      addSvg(axes, "path", { class: "axis", d: `M${this.x(tick)},${height}v4` });
      addSvg(axes, "text", { x: this.x(tick), y: height + 17, ...middle }, label);
    }
    for (const [tick, label] of yScale.ticks(height, 28)) {
      addSvg(axes, "path", { class: "axis", d: `M0,${this.y(tick)}h-4` });
      addSvg(axes, "text", { x: -6, y: this.y(tick) + 4, "text-anchor": "end" }, label);
    }
    addSvg(axes, "text", { x: width / 2, y: height + 33, ...middle }, xLabel);
    addSvg(axes, "text", { transform: `translate(-51,${height / 2}) rotate(-90)`, ...middle }, yLabel);
  }

  // A point that is undefined, or before the start of the axis, leaves a gap.
  drawCurve(xs, ys, style) {
    let d = "", pen = "M";
    xs.forEach((value, i) => {
      const x = this.x(value), y = this.y(ys[i]), isShown = x > -1e-3 && Number.isFinite(y);
      if (isShown) d += `${pen}${x.toFixed(1)},${y.toFixed(1)}`;
      pen = isShown ? "L" : "M";
    });
    addSvg(this.marks, "path", { class: style, d });
  }

  // A canvas that covers the plotted area at any size of the figure.
  addCanvas(pixelsPerUnit) {
    const canvas = this.box.appendChild(document.createElement("canvas"));
    canvas.width = Math.round(this.width * pixelsPerUnit);
    canvas.height = Math.round(this.height * pixelsPerUnit);
    const across = length => `${(100 * length) / this.outerWidth}%`;
    const down = length => `${(100 * length) / this.outerHeight}%`;
    const place = { left: across(this.left), top: down(this.top), width: across(this.width), height: down(this.height) };
    Object.assign(canvas.style, place);
    return canvas;
  }

  // Where a pointer is, along the x axis.
  pointerX(event) {
    const { left, width } = this.box.getBoundingClientRect();
    return ((event.clientX - left) / width) * this.outerWidth - this.left;
  }
}
