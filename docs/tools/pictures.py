"""Write docs/pictures, from the reports of the worked studies. It needs Chromium on the PATH."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURES = Path(__file__).resolve().parents[1] / "pictures"
RISK = "--from express-lanes/out --vary demand=0.1 --vary value_of_time=0.25 --vary capacity=0.05"
COMMANDS = [
    *(f"init {name} --study {name}" for name in ("express-lanes", "area-charge", "second-best")),
    "solve express-lanes --out express-lanes/out",
    "solve area-charge --out area-charge/out",
    "solve second-best --prove 0.001 --out second-best/out",
    f"risk express-lanes {RISK} --out risk/out",
]
# Each picture has the folder of its report, and a Playwright selector for the part to show.
PARTS = {
    "express-lanes": ("express-lanes", "header"),
    "express-lanes-speeds": ("express-lanes", "section:has-text('Against the targets') figure"),
    "area-charge-map": ("area-charge", "section:has-text('Where the traffic goes') figure"),
    "area-charge-payers": ("area-charge", "section:has-text('Who pays') figure"),
    "second-best-map": ("second-best", "section:has-text('Where the traffic goes') figure"),
    "second-best-slices": ("second-best", "section:has-text('If a price is set wrong') .grid"),
    "risk": ("risk", "section:has-text('The distribution of revenue') .grid"),
}
# These flags keep Chromium from using the network in the background.
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    for command in COMMANDS:
        subprocess.run([sys.executable, "-m", "tollwise", *command.split()], cwd=folder, check=True)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
    for name, (study, part) in PARTS.items():
        page = browser.new_page(viewport={"width": 1080, "height": 800})
        page.goto(Path(folder, study, "out", "report.html").as_uri())
        page.wait_for_selector(".main-svg")
        page.locator(part).first.screenshot(path=PICTURES / f"{name}.png")
