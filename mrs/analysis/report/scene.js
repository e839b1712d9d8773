// Moves the vehicle in the two 3D views, and its mark on the map, to the moment that the slider or a plot chose.
"use strict";
addEventListener("DOMContentLoaded", () => {
  const [slider, button, readout] = ["moment", "play", "readout"].map((id) => document.getElementById(id));
  const { frames: packed, size } = figures.scene.layout.meta;
  const floats = ({ bdata }) => new Float32Array(Uint8Array.from(atob(bdata), (c) => c.charCodeAt(0)).buffer);
  const frames = Object.fromEntries(Object.entries(packed).map(([name, array]) => [name, floats(array)]));

  // A dart, forward-right-down: nose, left tip, right tip, top of the tail, bottom of the tail.
  const corners = [[1.1, 0, 0], [-0.8, -0.65, 0], [-0.8, 0.65, 0], [-0.55, 0, -0.35], [-0.55, 0, 0.08]];
  const dart = {
    type: "mesh3d", hoverinfo: "skip", flatshading: true, lighting: { ambient: 0.85, diffuse: 0.4, specular: 0 },
    i: [0, 0, 0, 0, 1, 2], j: [1, 3, 4, 2, 4, 3], k: [3, 2, 1, 4, 3, 4],
    facecolor: ["#d3342b", "#1a9466", "#8792a2", "#8792a2", "#33415a", "#33415a"],
  };

  // C = Rz(yaw) Ry(pitch) Rx(roll), and then north-east-down to east-north-up. An unknown angle is drawn as 0.
  function turned([x, y, z], row) {
    const spin = (a, b, degrees) => {
      const angle = ((degrees || 0) * Math.PI) / 180;
      return [a * Math.cos(angle) - b * Math.sin(angle), a * Math.sin(angle) + b * Math.cos(angle)];
    };
    [y, z] = spin(y, z, frames.roll[row]);
    [z, x] = spin(z, x, frames.pitch[row]);
    [x, y] = spin(x, y, frames.yaw[row]);
    return [y, x, -z];
  }

  function place(id, row) {
    const points = corners.map((corner) => turned(corner, row));
    const along = (name, i) => points.map((p) => (id === "scene" ? frames[name][row] + size[i] * p[i] : p[i]));
    return { x: along("x", 0), y: along("y", 1), z: along("z", 2) };
  }

  const views = ["scene", "attitude"].map((id) => document.getElementById(id));
  function show() {
    const row = Number(slider.value);
    const figure = (name, suffix) => (Number.isNaN(frames[name][row]) ? "unknown" : frames[name][row].toFixed(1) + suffix);
    const angles = ["roll", "pitch", "yaw"].map((name) => `${name} ${figure(name, "°")}`);
    readout.textContent = [figure("time", " s"), `speed ${figure("speed", " m/s")}`, ...angles].join("  ·  ");
    return Promise.all(views.filter((view) => view.classList.contains("drawn")).map((view) => {
      const { x, y, z } = place(view.id, row);
      return Plotly.restyle(view, { x: [x], y: [y], z: [z] }, view.data.length - 1);
    }));
  }

  slider.value = Math.max(0, frames.yaw.findIndex((yaw) => !Number.isNaN(yaw)));
  for (const view of views) {
    figures[view.id].data.push({ ...dart, ...place(view.id, Number(slider.value)) });
    view.addEventListener("drawn", show);
  }
  show();

  // The camera's field is fixed in height, so a narrow view is made lower, or its sides would be cut off.
  for (const [view, widthToHeight] of [[views[0], 1.45], [views[1], 0.95]]) {
    const { layout } = figures[view.id];
    layout.height = Math.min(layout.height, Math.round(view.clientWidth / widthToHeight));
    view.style.height = `${layout.height}px`;
  }
  if (views[0].clientWidth < 600) {
    // The labels do not shrink with the view, so the camera leaves room for them.
    const { eye, center } = figures.scene.layout.scene.camera;
    for (const axis of "xyz") eye[axis] *= 1.2;
    center.z -= 0.35;
  }

  const map = document.getElementById("track");
  let own = false;
  function choose() {
    own = true;
    setMoment(frames.time[Number(slider.value)]);
    own = false;
  }
  addEventListener("moment", ({ detail: time }) => {
    const after = frames.time.findIndex((frame) => frame >= time);
    const [a, b] = after < 0 ? Array(2).fill(frames.time.length - 1) : [Math.max(after - 1, 0), after];
    const share = a === b ? 0 : (time - frames.time[a]) / (frames.time[b] - frames.time[a]);
    mark(map, ...[frames.x, frames.y].map((axis) => axis[a] + share * (axis[b] - axis[a])));
    if (own) return;
    slider.value = share < 0.5 ? a : b;
    show();
  });

  // One drawing a frame, however fast the slider moves. Playing takes a minute at most.
  let waiting = false, playing = false;
  slider.addEventListener("input", () => {
    if (!waiting) requestAnimationFrame(() => { waiting = false; choose(); show(); });
    waiting = true;
  });
  button.addEventListener("click", () => {
    playing = !playing;
    button.textContent = playing ? "Pause" : "Play";
    if (!playing) return;
    if (slider.value === slider.max) slider.value = 0;
    const rowsAMs = Math.max(0.01, slider.max / 60000);
    let before = performance.now(), owed = 0;
    requestAnimationFrame(async function step() {
      const now = performance.now();
      owed += (now - before) * rowsAMs;
      before = now;
      slider.value = Number(slider.value) + Math.floor(owed);
      owed %= 1;
      choose();
      await show();
      if (playing && slider.value === slider.max) button.click();
      if (playing) requestAnimationFrame(step);
    });
  });
});
