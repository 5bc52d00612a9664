"""Opening a page in a real browser, and acting on it as a user would."""

import base64
import json
import re
import shutil
import subprocess

import pytest

FLAGS = "--headless --no-sandbox --disable-gpu --disable-background-networking --allow-file-access-from-files"


def seen_in(page, script):
    """What a script, which has no double quotes, leaves in `seen`. It has the loaded document as `page`."""
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    (user := page.with_name("user.html")).write_text(
        f"""<iframe src="{page.name}" width="700" height="500" onload="const page = this.contentDocument; {script}
        document.body.textContent = btoa(JSON.stringify(seen))"></iframe>"""
    )
    flags = [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page.parent}/profile"]
    shown = subprocess.run([browser, *flags, "--dump-dom", user.as_uri()], capture_output=True, text=True, timeout=120)
    return json.loads(base64.b64decode(re.search("<body>(.*)</body>", shown.stdout, re.DOTALL)[1]))
