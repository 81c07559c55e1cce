import pytest

from tickvar.jit.compiler import cache_folder


@pytest.mark.parametrize("unusable", [0, 1, 2, 3])
def test_the_cache_goes_to_the_first_place_that_can_be_written(tmp_path, monkeypatch, unusable):
    (tmp_path / "file").touch()
    places = ["TICKVAR_CACHE", "XDG_CACHE_HOME", "TMPDIR"]
    for index, place in enumerate(places):
        monkeypatch.setenv(place, str(tmp_path / "file" / place if index < unusable else tmp_path / place))
    folder = cache_folder.__wrapped__()
    assert (folder and folder.relative_to(tmp_path).parts[0]) == [*places, None][unusable]
