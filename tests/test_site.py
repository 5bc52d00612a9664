"""The manual as a site."""

import functools
import http.server
import json
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from browser import shown_by
from test_package import PUBLIC

#: Opens every page in a frame, and then searches from the last.
VISIT = """<body><script>
async function visit(names) {
  const pages = {};
  let frame;
  for (const name of names) {
    frame?.remove();
    frame = Object.assign(document.createElement("iframe"), { src: name, width: 1400 });
    await new Promise(done => { frame.onload = done; document.body.append(frame); });
    const page = frame.contentDocument;
    pages[name] = {
      links: [...page.links].map(link => link.href),
      ids: [...page.querySelectorAll("[id]")].map(element => element.id),
      broken: [...page.images].filter(image => !image.naturalWidth).map(image => image.src),
    };
  }
  const page = frame.contentDocument, box = page.querySelector("[data-md-component=search-query]");
  let found = [];
  for (let tries = 0; tries < 300 && !found.length; tries++) {
    box.focus();
    box.value = tries % 2 ? "laminography" : "laminography ";
    box.dispatchEvent(new KeyboardEvent("keyup"));
    await fetch("wait");
    found = [...page.querySelectorAll(".md-search-result__link")].map(link => link.href);
  }
  await fetch("seen", { method: "POST", body: JSON.stringify({ pages, found }) });
}
visit(NAMES);
</script>"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("material")
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(build, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_reference_has_every_public_name_and_flag(site, cli):
    page, commands = ((site / f"{name}.html").read_text("utf-8") for name in ("reference", "commands"))
    for module, names in PUBLIC.items():
        assert [name for name in names.split() if f'id="twinart{module}.{name.strip("_")}"' not in page] == []
    flags = {word.strip("[],") for command in ("reconstruct", "info", "try") for word in cli(command, "--help").split()}
    assert [flag for flag in flags if flag.startswith("--") and flag.rstrip(".);") not in commands] == []


def test_in_a_browser_no_link_is_dead_and_search_finds(site):
    names, seen, is_done = sorted({page.name for page in site.glob("*.html")} - {"404.html"}), {}, threading.Event()
    (site / "visit.htm").write_text(VISIT.replace("NAMES", json.dumps(names)))

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            is_done.wait(0.2 * self.path.endswith("/wait"))
            super().do_GET()

        def do_POST(self):
            seen.update(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            is_done.set()

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        base = f"http://127.0.0.1:{server.server_port}/"
        with shown_by(f"{base}visit.htm", site.parent / "profile"):
            is_done.wait(180)
        server.shutdown()
    pages = seen["pages"]
    assert len(pages) > 20 and any("paths.html" in link for link in seen["found"])
    for name, page in pages.items():
        targets = {
            tuple(link.removeprefix(base).partition("#")[::2]) for link in page["links"] if link.startswith(base)
        }
        dead = [
            (to, place)
            for to, place in targets
            if not (site / to).is_file() or (place and place not in pages[to]["ids"])
        ]
        assert (dead, page["broken"]) == ([], []), name
