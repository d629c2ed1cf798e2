// Drives the page of the live demo in headless Chromium. It runs where the test has put the flowgraphs, with the command in $LOWCREST.
// $SCREENSHOTS, if set, is a folder for pictures of the page.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { chromium } from "playwright-core";

const { LOWCREST, SCREENSHOTS, CHROMIUM } = process.env;
const executablePath = CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath, args: ["--disable-background-networking", "--disable-component-update", "--disable-quic"] });
const children = [];

const DEMO = "run live.toml --set source.path=live.toml";
const RADIO = "--freq 433.92M --rate 1M --gain 30 --device driver=loopback,air=air.cf32,fault=slow";
const [DESK, PHONE] = [{ width: 1366, height: 860 }, { width: 390, height: 800 }];

async function start(command, port = 0) {
  const child = spawn(LOWCREST, `${command} --ui ${port}`.split(" "), { stdio: ["pipe", "ignore", "pipe"] });
  children.push(child);
  child.stdin.on("error", () => {});
  return { child, url: String(await once(child.stderr, "data")).match(/http\S+/)[0] };
}

/** On a desk and on a phone, light and dark. */
async function shoot(page, name) {
  for (const [size, viewport] of SCREENSHOTS ? [["phone", PHONE], ["desk", DESK]] : []) {
    await page.setViewportSize(viewport);
    for (const colorScheme of ["dark", "light"]) {
      await page.emulateMedia({ colorScheme });
      await page.waitForTimeout(200);
      await page.screenshot({ path: `${SCREENSHOTS}/${name}-${size}-${colorScheme}.png` });
    }
  }
}

async function open(errors, command = DEMO) {
  const { child, url } = await start(command);
  const page = await browser.newPage({ viewport: DESK });
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  page.on("pageerror", (error) => errors.push(String(error)));
  page.on("request", (request) => !request.url().replace("blob:", "").startsWith(url) && errors.push(`fetched ${request.url()}`));
  await page.goto(url);
  await page.getByText("PAPR, after").waitFor();
  return { child, page, url };
}

const readingOn = async (page, name) => parseFloat(await page.locator(`dt:text-is("${name}") + dd`).textContent());

async function until(what, check) {
  for (let tries = 0; !(await check()); tries++) {
    assert.ok(tries < 300, what);
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
}

const says = (page, words) => page.getByRole("status").filter({ hasText: words }).waitFor();
const knobs = () => readFileSync("air.cf32.knobs", "utf8").trim().split("\n");

async function operateARadio() {
  const { child, page } = await open([], `tx payload --repeat --oversample 4 --backoff-db 1 ${RADIO}`);
  const [gain, freq] = ["gain", "freq"].map((key) => page.locator(`[name="sink.${key}"]`));
  const tiles = await page.locator("dt").allTextContents();
  await page.getByRole("listitem").filter({ hasText: "saturated" }).waitFor();
  await until("the clipping shows in the EVM", async () => (await readingOn(page, "EVM")) > 10);
  await page.getByText("On air").waitFor();
  await page.getByText("-10 to 47 dB").waitFor();
  await page.getByText("does not change the output").waitFor();
  assert.equal(await freq.inputValue(), "433.92 MHz");
  await shoot(page, "clipping");

  const untouched = knobs();
  await gain.fill("45");
  await gain.press("Escape");
  assert.equal(await gain.inputValue(), "30");
  await gain.press("Tab");
  await freq.fill("4339200");
  await freq.press("ArrowUp");
  await gain.click();
  assert.equal(await freq.inputValue(), "433.92 MHz");
  await gain.fill("20 dB");
  await gain.press("Enter");
  await page.getByText("The radio reads back 20 dB").waitFor();
  const meanwhile = await gain.evaluate((input) => {
    for (let step = 0; step < 10; step++) input.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowUp" }));
    return input.parentElement.textContent;
  });
  assert.match(meanwhile, /Pending/);
  await page.getByText("The radio reads back 30 dB").waitFor();
  assert.deepEqual(knobs().slice(untouched.length), Array.from({ length: 11 }, (_, i) => `gain ${20 + i}`));

  // On a phone the button stays in view, and the header does not hide a field that has the focus.
  await page.setViewportSize(PHONE);
  await page.locator("#flow").scrollIntoViewIfNeeded();
  assert.ok((await page.getByRole("button", { name: "Mute" }).boundingBox()).y >= 0);
  await freq.focus();
  const [header, focused, readings] = await Promise.all([page.locator("header"), freq, page.locator("#readouts")].map((one) => one.boundingBox()));
  assert.ok(focused.y >= header.y + header.height && focused.y - readings.y - readings.height < 400);
  await page.getByRole("button", { name: "Mute" }).dblclick({ delay: 200 });
  await says(page, "Muted");
  await until("the gain is the lowest", () => knobs().at(-1) === "gain -10");
  await page.evaluate(() => scrollTo(0, 0));
  await shoot(page, "muted");
  assert.deepEqual(await page.locator("dt").allTextContents(), tiles);
  await page.getByRole("button", { name: "Resume" }).click();
  await until("the gain is back", () => knobs().at(-1) === "gain 30");
  child.kill("SIGKILL");
  await page.close();
}

async function watchBurstsAndAFailure() {
  const { child, page, url } = await open([], "reduce - -o out.cs16 --format cs16 --papr 6 --bursts");
  await says(page, "No signal yet");
  await shoot(page, "idle");
  for (let burst = 0; burst < 3; burst++) {
    child.stdin.write(readFileSync("sample.cs16").subarray(0, 80000));
    await page.waitForTimeout(700);
  }
  await says(page, /No signal for \d s/);
  assert.ok(Math.abs((await readingOn(page, "PAPR, output")) - 6) < 0.4);
  await page.getByText(/at sink, \d s ago/).first().waitFor();
  await page.getByText("threshold").waitFor();
  await shoot(page, "bursts");
  await page.locator('[name="reducer.bypass"]').click();
  await page.getByText("threshold").waitFor({ state: "detached" });
  child.kill("SIGINT");
  await says(page, "Failed: interrupted");
  await shoot(page, "failed");
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Save flowgraph").click()]);
  assert.match(readFileSync(await download.path(), "utf8"), /bypass = true/);
  if (child.exitCode === null) await once(child, "exit");
  const next = await start(DEMO, new URL(url).port);
  await says(page, "Running");

  // The page has one connection of the sixteen.
  await page.evaluate((address) => Promise.all(Array.from({ length: 15 }, () => new Promise((opened) => (new WebSocket(address).onopen = opened)))), `${url.replace("http", "ws")}api/live`);
  const late = await browser.newPage();
  await late.goto(url);
  await says(late, "Too many clients");
  next.child.kill("SIGKILL");
  await Promise.all([page.close(), late.close()]);
}

async function readReports() {
  writeFileSync("amp.toml", 'version = 1\nconnections = ["a -> b -> c"]\n[blocks]\na = { type = "iq-source", path = "sample.cs16" }\nb = { type = "amplifier", backoff-db = 8 }\nc = { type = "iq-sink", path = "heard.cf32" }');
  execFileSync(LOWCREST, ["run", "amp.toml"]);
  const page = await browser.newPage();
  for (const command of ["fit sample.cs16 heard.cf32", "drive sample.cs16 -o out.cf32 --amplifier smoothness=3", "tx sample.cs16 -o out.cf32 --oversample 4 --method extend"]) {
    execFileSync(LOWCREST, `${command} --rate 2M --report report.html`.split(" "), { stdio: "ignore" });
    await page.setContent(readFileSync("report.html", "utf8"));
    assert.match(await page.locator("h1").textContent(), /sample\.cs16.*\.cf32/);
    await page.getByText("Frequency (MHz)").waitFor();
    for (const viewport of [{ width: 1920, height: 1080 }, PHONE]) {
      await page.setViewportSize(viewport);
      assert.ok(await page.evaluate(() => [...document.querySelectorAll("html, div")].every((box) => box.scrollWidth <= box.clientWidth)), `${command} fits`);
      assert.ok((await page.getByText("Frequency (MHz)").boundingBox()).height >= 11);
      if (SCREENSHOTS) await page.screenshot({ path: `${SCREENSHOTS}/report-${command.split(" ")[0]}-${viewport.width}.png`, fullPage: true });
    }
  }
}

try {
  const errors = [];
  const { child, page } = await open(errors);
  const reading = (name) => readingOn(page, name);
  const field = (name) => page.locator(`[name="${name}"]`);
  const type = async (name, text) => {
    await field(name).fill(text);
    await field(name).press("Enter");
  };
  const picture = (id) => page.locator(`#${id} canvas`).evaluate((canvas) => canvas.toDataURL());

  for (const id of ["ccdf", "spectrum", "envelope", "constellation", "waterfall", "history-papr"]) {
    const first = await picture(id);
    await until(`${id} moves`, async () => (await picture(id)) !== first);
  }
  await until("throughput shows", () => page.locator(".block", { hasText: /after.*MS\/s/ }).count());
  await until("the amplifier's EVM shows", async () => (await reading("EVM")) > 0.1);
  assert.match(await page.locator("#constellation figcaption").textContent(), /reserved.*extended/);
  assert.ok((await reading("PAPR, after")) < 7 && (await reading("PAPR, before")) > 8);
  assert.deepEqual(await field("extend.method").locator("option", { hasText: /slm|signs|ace/ }).count(), 0);
  await page.getByText("Max hold").click();
  await page.locator("#spectrum .legend").getByText("max hold").waitFor();
  await page.getByRole("button", { name: "Pause" }).click();
  const paused = await picture("spectrum");
  await page.waitForTimeout(700);
  assert.equal(await picture("spectrum"), paused);
  await page.locator("#spectrum canvas").hover();
  assert.match(await page.locator("#spectrum canvas").getAttribute("aria-description"), /MHz, before -?\d.*max hold -?\d/);
  await page.getByRole("button", { name: "Pause" }).click();

  await type("extend.threshold-db", "9");
  await type("reserve.threshold-db", "9");
  await until("a higher threshold raises the PAPR", async () => (await reading("PAPR, after")) > 8.3);
  await field("extend.method").selectOption("derandomize");
  await field("extend.rotations").waitFor();
  await until("another method lowers it again", async () => (await reading("PAPR, after")) < 8);

  await page.getByRole("button", { name: /from modulator to level/ }).press("Space");
  await page.getByText("PAPR, modulator").waitFor();
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Save flowgraph").click()]);
  assert.match(readFileSync(await download.path(), "utf8"), /method = "tr:threshold-db=9"/);
  assert.deepEqual(errors, []);

  // The browser itself logs the refusal's status.
  await type("level.backoff-db", "<b>loud");
  await page.getByRole("alert").filter({ hasText: "not `<b>loud`" }).waitFor();
  assert.deepEqual(errors.splice(0).filter((error) => !error.includes("422")), []);
  await field("level.backoff-db").press("Escape");
  await shoot(page, "running");
  await page.setViewportSize(PHONE);
  await until("it fits a phone", () => page.evaluate(() => document.documentElement.scrollWidth <= 390));

  child.kill("SIGINT");
  await says(page, "has finished");
  assert.ok(await field("level.backoff-db").isDisabled());
  assert.deepEqual(errors, []);
  await shoot(page, "finished");
  await page.close();

  // With predistortion the shoulders fall, and the only error left is the reducer's.
  const demo = await open(errors, "run predistort.toml --set source.path=sample.cs16");
  const within = (name, least, most) => async () => {
    const value = await readingOn(demo.page, name);
    return value > least && value < most;
  };
  await until("the amplifier makes shoulders", within("ACLR", 30, 40));
  await until("the EVM is that of both blocks", within("EVM", 6, 9));
  await demo.page.locator('[name="predistorter.bypass"]').click();
  await until("the shoulders fall", within("ACLR", 55, 60));
  await until("the amplifier's error is gone", within("EVM", 4, 5.5));
  demo.child.kill("SIGKILL");
  await demo.page.close();

  const second = await open([]);
  second.child.kill("SIGKILL");
  await says(second.page, "Connection lost");
  await second.page.close();

  await operateARadio();
  await watchBurstsAndAFailure();
  await readReports();
} finally {
  children.forEach((child) => child.kill("SIGKILL"));
  await browser.close();
}
