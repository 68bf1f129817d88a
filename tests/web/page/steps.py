"""What an operator does at the page."""

import pytest

# Each module's `pytestmark`, so that its tests share the browser's event loop.
IN_THE_BROWSER = pytest.mark.asyncio(loop_scope="module")
MARKUP = "<script>window.ran = true</script><img src=x onerror='window.ran = true'>"


def named(page, label):
    return page.get_by_label(label, exact=True)


async def enter(page, label, text):
    await named(page, label).fill(text)
    await page.keyboard.press("Enter")


async def log_in(page, name, password):
    await page.locator("#login-button").click()
    await page.keyboard.type(name)
    await page.keyboard.press("Tab")
    await page.keyboard.type(f"{password}\n")


async def answer(page, words):
    """Presses one button of the question that the page asks."""
    await page.locator("dialog.question").get_by_role("button", name=words, exact=True).click()


async def open_faceplate(page, name):
    await page.locator("main").get_by_label(f"Open {name}", exact=True).first.click()
    return page.locator("#faceplate")


def writes(page):
    """The tag and the value of each command that the page has sent."""
    return [(body["tag"], body["value"]) for body in page.sent if "tag" in body]


# Notes the pitch of each tone, and measures what reaches the loudspeaker.
_MICROPHONE = """
window.tones = [];
window.loudest = 0;
const { start, connect } = OscillatorNode.prototype;
OscillatorNode.prototype.start = function (at) {
  tones.push(this.frequency.value);
  start.call(this, at);
};
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) {
    const meter = connect.call(this, new AnalyserNode(this.context, { fftSize: 32768 }));
    const samples = new Float32Array(meter.fftSize);
    const listening = setInterval(() => {
      meter.getFloatTimeDomainData(samples);
      loudest = Math.max(loudest, ...samples);
    }, 100);
    setTimeout(() => clearInterval(listening), 1500);
  }
  return connect.call(this, target);
};
"""


async def listen(page):
    """Before the page is opened. Then `tones` and `loudest` can be evaluated in it."""
    await page.add_init_script(_MICROPHONE)
