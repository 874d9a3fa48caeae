// Draws what voxel_view.py packs. It needs no WebGL, which a machine without a GPU may lack.
"use strict";

const FIRST_UNMAPPED_KIND = 2;

async function unpack({ size, unit, voxels }) {
  const bytes = Uint8Array.from(atob(voxels), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const deltas = new Int32Array(await new Response(stream).arrayBuffer());
  const count = deltas.length / 4;
  const [x, y, z, kinds] = [unit, unit, unit, 1].map((factor, row) => {
    let sum = 0;
    return Float32Array.from(deltas.subarray(row * count, (row + 1) * count), (delta) => (sum += delta) * factor);
  });
  return { size, count, x, y, z, kinds };
}

// Calls `visit` with each voxel's position in metres: to the right, down, and towards the viewer.
function project(map, camera, visit) {
  const [cos, sin] = [Math.cos(camera.heading), Math.sin(camera.heading)];
  const [level, rise] = [Math.cos(camera.elevation), Math.sin(camera.elevation)];
  for (let i = 0; i < map.count; i++) {
    const [x, y, z] = [map.x[i] - camera.x, map.y[i] - camera.y, map.z[i] - camera.z];
    const away = y * cos - x * sin;
    visit(i, x * cos + y * sin, -rise * away - level * z, rise * z - level * away);
  }
}

function fittedCamera(map, heading, canvas) {
  const camera = { heading, elevation: 0.66, x: 0, y: 0, z: 0 };
  let [wide, high] = [map.size, map.size];
  project(map, camera, (_, right, down) => {
    wide = Math.max(wide, Math.abs(right));
    high = Math.max(high, Math.abs(down));
  });
  camera.scale = Math.min(0.48 * Math.min(canvas.width / wide, canvas.height / high), 12 / map.size);
  return camera;
}

// Z-buffers the voxels as squares: each pixel keeps the nearest one that covers it.
function splat(map, camera, { width, height }, showsErrors) {
  const zBuffer = new Float32Array(width * height).fill(-Infinity);
  const fronts = new Int32Array(width * height).fill(-1);
  const side = Math.ceil(1.3 * map.size * camera.scale);
  project(map, camera, (i, right, down, near) => {
    if (!showsErrors && map.kinds[i] >= FIRST_UNMAPPED_KIND) return;
    const left = Math.round(right * camera.scale + (width - side) / 2);
    const top = Math.round(down * camera.scale + (height - side) / 2);
    for (let row = Math.max(top, 0); row < Math.min(top + side, height); row++) {
      for (let column = Math.max(left, 0); column < Math.min(left + side, width); column++) {
        const pixel = row * width + column;
        if (near > zBuffer[pixel]) [zBuffer[pixel], fronts[pixel]] = [near, i];
      }
    }
  });
  return { zBuffer, fronts };
}

function draw(canvas, map, camera, data, showsErrors) {
  const { zBuffer, fronts } = splat(map, camera, canvas, showsErrors);
  const image = new ImageData(canvas.width, canvas.height);
  const [low, high] = data.heights;
  const shifts = [-2, 2, -2 * canvas.width, 2 * canvas.width];
  fronts.forEach((i, pixel) => {
    if (i < 0) return;
    const level = Math.round(255 * Math.min(Math.max((map.z[i] - low) / (high - low), 0), 1));
    const colour = showsErrors ? data.kindColours[map.kinds[i]] : data.heightColours[level];
    // Darkening what lies just behind something nearer makes shapes readable.
    let behind = 0;
    for (const shift of shifts) {
      const step = zBuffer[pixel + shift] - zBuffer[pixel];
      if (step > 0) behind += Math.min(step / (6 * map.size), 1);
    }
    const light = Math.exp(-0.25 * behind);
    for (let channel = 0; channel < 3; channel++) image.data[4 * pixel + channel] = colour[channel] * light;
    image.data[4 * pixel + 3] = 255;
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function drag(camera, event) {
  if (event.shiftKey) {
    const right = -event.movementX / camera.scale;
    const away = event.movementY / camera.scale / Math.max(Math.sin(camera.elevation), 0.2);
    camera.x += right * Math.cos(camera.heading) - away * Math.sin(camera.heading);
    camera.y += right * Math.sin(camera.heading) + away * Math.cos(camera.heading);
  } else {
    camera.heading -= event.movementX / 200;
    camera.elevation = Math.min(Math.max(camera.elevation + event.movementY / 200, 0), Math.PI / 2);
  }
}

async function show(form) {
  const data = JSON.parse(form.dataset.maps);
  const canvas = form.querySelector("canvas");
  const maps = await Promise.all(data.maps.map(unpack));
  const camera = fittedCamera(maps.at(-1), data.heading, canvas);
  const fittedScale = camera.scale;
  const redraw = () => {
    const choice = new FormData(form);
    camera.scale = fittedScale * 2 ** choice.get("zoom");
    draw(canvas, maps.at(choice.get("stage") ?? -1), camera, data, choice.get("colours") === "errors");
  };
  form.addEventListener("input", redraw);
  canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    drag(camera, event);
    redraw();
  });
  redraw();
  form.classList.add("drawn");
}

document.querySelectorAll(".voxels").forEach(show);
