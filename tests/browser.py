"""Opening a page in a real browser, and acting on it as a user would."""

import base64
import contextlib
import json
import re
import shutil
import subprocess

import pytest

FLAGS = "--headless --no-sandbox --disable-gpu --disable-background-networking --allow-file-access-from-files"


def _browser():
    return shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("needs Chromium")


@contextlib.contextmanager
def shown_by(address, profile):
    """Keeps a page of the test's own server open."""
    flags = [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    command = [_browser(), *flags, f"--user-data-dir={profile}", "--remote-debugging-port=0", address]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as browser:
        try:
            yield
        finally:
            browser.terminate()


def seen_in(page, script):
    """What a script, which has no double quotes, leaves in `seen`. It has the loaded document as `page`."""
    browser = _browser()
    (user := page.with_name("user.html")).write_text(
        f"""<iframe src="{page.name}" width="700" height="500" onload="const page = this.contentDocument; {script}
        document.body.textContent = btoa(JSON.stringify(seen))"></iframe>"""
    )
    flags = [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page.parent}/profile"]
    shown = subprocess.run([browser, *flags, "--dump-dom", user.as_uri()], capture_output=True, text=True, timeout=120)
    return json.loads(base64.b64decode(re.search("<body>(.*)</body>", shown.stdout, re.DOTALL)[1]))
