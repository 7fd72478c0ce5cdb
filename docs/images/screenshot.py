"""Photograph the opening of a report: python docs/images/screenshot.py RUN/report.html OUT.png"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

report, out = sys.argv[1:]
with sync_playwright() as driver:
    browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
    page = browser.new_page(viewport={"width": 1120, "height": 800}, device_scale_factor=1.5)
    page.goto(Path(report).resolve().as_uri())
    page.evaluate("document.querySelector('nav').remove()")
    bottom = page.evaluate("document.querySelector('header').getBoundingClientRect().bottom")
    shot = page.screenshot(clip={"x": 0, "y": 8, "width": 1120, "height": bottom + 16})
Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(out, optimize=True)
