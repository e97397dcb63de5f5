import shutil
import subprocess
import sys
import textwrap

from app.workflows import compiling
from estimators.compiled import cache_folder
from tests.support import ROOT


def test_a_first_compile_is_announced_and_a_thread_leaves_it_to_another_process(
    tmp_path, monkeypatch
):
    # The parts that the filters share are kept, since they take long and show nothing more.
    compiling.prepare(["coulomb"])
    folders = {cache_folder(ROOT / "estimators"), cache_folder(ROOT / "estimators" / "filters")}
    for folder in folders:
        others = shutil.ignore_patterns("*.replay-*", "*robust*", "*.lock", "*.tmp*")
        shutil.copytree(folder, tmp_path / folder.name, ignore=others)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = """
        import sys, threading
        from app.workflows.compiling import prepare, uncompiled

        said = set()
        thread = threading.Thread(target=prepare, args=(["coulomb"], lambda _, m: said.add(m)))
        thread.start()
        thread.join()
        assert said == {"Compiling the coulomb filter; this happens once"}, said
        assert "numba" not in sys.modules
        assert uncompiled(["coulomb", "rls-ekf"]) == ["rls-ekf"]
        prepare(["coulomb"], lambda _, message: sys.exit(message))
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], cwd=ROOT, check=True)
