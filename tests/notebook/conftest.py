import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config


@pytest.fixture
def shell(data, tmp_path):
    config = Config(HistoryManager={"enabled": False})
    shell = InteractiveShell.instance(
        config=config, ipython_dir=str(tmp_path), user_ns={"df": data}
    )
    shell.run_line_magic("load_ext", "ccvmagic")
    yield shell
    shell.run_line_magic("unload_ext", "ccvmagic")
    InteractiveShell.clear_instance()
