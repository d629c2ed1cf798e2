// Drives the page of the live demo in headless Chromium. It runs where the test has put the flowgraphs, with the command in $LOWCREST.
// $SCREENSHOTS, if set, is a folder for pictures of the page.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { chromium } from "playwright-core";

const { LOWCREST, SCREENSHOTS, CHROMIUM } = process.env;
const executablePath = CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath, args: ["--disable-background-networking", "--disable-component-update", "--disable-quic"] });
const children = [];

async function open(errors, command = "run live.toml --set source.path=live.toml") {
  const child = spawn(LOWCREST, `${command} --ui 0`.split(" "));
  children.push(child);
  const url = String(await once(child.stderr, "data")).match(/http\S+/)[0];
  const page = await browser.newPage({ viewport: { width: 1366, height: 860 } });
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  page.on("pageerror", (error) => errors.push(String(error)));
  page.on("request", (request) => !request.url().replace("blob:", "").startsWith(url) && errors.push(`fetched ${request.url()}`));
  await page.goto(url);
  await page.getByText("PAPR, after").waitFor();
  return { child, page };
}

const readingOn = async (page, name) => parseFloat(await page.locator(`dt:text-is("${name}") + dd`).textContent());

async function until(what, check) {
  for (let tries = 0; !(await check()); tries++) {
    assert.ok(tries < 300, what);
    await new Promise((resolve) => setTimeout(resolve, 100));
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
  const shoot = (name) => SCREENSHOTS && page.screenshot({ path: `${SCREENSHOTS}/${name}.png`, fullPage: true });

  for (const id of ["ccdf", "spectrum", "envelope", "constellation"]) {
    const first = await picture(id);
    await until(`${id} moves`, async () => (await picture(id)) !== first);
  }
  await until("throughput shows", () => page.locator(".block", { hasText: /after.*MS\/s/ }).count());
  await until("the amplifier's EVM shows", async () => (await reading("EVM")) > 0.1);
  assert.match(await page.locator("#constellation figcaption").textContent(), /reserved.*extended/);
  assert.ok((await reading("PAPR, after")) < 7 && (await reading("PAPR, before")) > 8);
  await page.waitForTimeout(SCREENSHOTS ? 3000 : 0);
  await shoot("laptop");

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
  await page.setViewportSize({ width: 390, height: 800 });
  await until("it fits a phone", () => page.evaluate(() => document.documentElement.scrollWidth <= 390));
  await shoot("phone");

  child.kill("SIGINT");
  await page.getByRole("status").filter({ hasText: "has finished" }).waitFor();
  assert.ok(await field("level.backoff-db").isDisabled());
  assert.deepEqual(errors, []);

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

  const second = await open([]);
  second.child.kill("SIGKILL");
  await second.page.getByRole("status").filter({ hasText: "Connection lost" }).waitFor();
} finally {
  children.forEach((child) => child.kill("SIGKILL"));
  await browser.close();
}
