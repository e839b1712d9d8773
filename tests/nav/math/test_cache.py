from mrs.nav.math import cache


def test_an_install_that_cannot_be_written_still_gets_a_cache(tmp_path, monkeypatch):
    package = tmp_path / "nav"
    (package / "ekf/kernel").mkdir(parents=True)
    (package / "ekf/kernel/loop.py").touch()
    (tmp_path / "units.py").touch()
    (package / "__pycache__").touch()  # root may write anywhere, but not into a file
    monkeypatch.setattr(cache, "_NAV", package)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    folder = cache.kernel_folder.__wrapped__()
    assert folder.parent == tmp_path / "home/mrs"
    (package / "ekf/model.py").write_text("@formula")
    assert cache.kernel_folder.__wrapped__() != folder
