"""A real Jupyter server on the loopback interface, and a browser page that drives it."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urljoin

import nbformat

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@contextmanager
def jupyter_lab(folder):
    """Yields a function that gives the address of a notebook in `folder`, in some front end."""
    settings = folder / "settings" / "@jupyterlab" / "apputils-extension"
    settings.mkdir(parents=True, exist_ok=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    places = {
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_CONFIG_DIR": "config",
        "IPYTHONDIR": "ipython",
    }
    token = secrets.token_hex(16)
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"),
        *("--ip=127.0.0.1", "--port=0", f"--IdentityProvider.token={token}"),
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    environment = os.environ | {name: str(folder / place) for name, place in places.items()}
    with open(folder / "lab.log", "w") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        port = _wait_for_port(folder, server)
        yield (
            lambda name, app="lab/tree": f"http://127.0.0.1:{port}/{app}/{name}?token={token}&reset"
        )
    finally:
        server.terminate()
        try:
            server.wait(30)
        except subprocess.TimeoutExpired:  # it can hang if a kernel is just starting
            server.kill()


def _wait_for_port(folder, server):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline and server.poll() is None:
        info = folder / "runtime" / f"jpserver-{server.pid}.json"
        if info.exists() and (text := info.read_text()).endswith("}"):
            return json.loads(text)["port"]
        time.sleep(0.2)
    raise RuntimeError(f"JupyterLab did not start:\n{(folder / 'lab.log').read_text()}")


def write_notebook(path, *sources):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(s) for s in sources])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, path)


def open_notebook(page, address):
    page.set_default_timeout(90_000)
    page.goto(address)
    wait_for_kernel(page)


def wait_for_kernel(page):
    """A cell that is run any sooner never runs, and front ends show "idle" before it is true."""
    kernels = urljoin(page.url, "/api/kernels")
    for _ in range(450):
        page.wait_for_timeout(200)
        actual = page.request.get(kernels).json()
        if any(each["connections"] and each["execution_state"] == "idle" for each in actual):
            break
    if "/lab" in page.url:
        page.locator("#jp-main-statusbar").get_by_text("| Idle").wait_for()
    page.locator(".kernel_idle_icon, [data-status='idle']").first.wait_for()
    page.wait_for_load_state("networkidle")


def run_cell(page, number):
    page.locator(".jp-Notebook .jp-Cell .cm-content").nth(number).click()
    page.keyboard.press("Control+Enter")


def drag(page, slider, to):
    """Hold the handle and move it to a share of the track. The button stays down."""
    handle = slider.locator(".noUi-handle")
    handle.scroll_into_view_if_needed()
    start, track = handle.bounding_box(), slider.locator(".noUi-base").bounding_box()
    height = start["y"] + start["height"] / 2
    page.mouse.move(start["x"] + start["width"] / 2, height)
    page.mouse.down()
    page.mouse.move(track["x"] + to * track["width"], height, steps=12)


def save(page, name):
    with page.expect_response(lambda reply: reply.request.method == "PUT" and name in reply.url):
        page.keyboard.press("Control+s")
