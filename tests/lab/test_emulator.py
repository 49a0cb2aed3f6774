from tests.helpers import volary


def test_the_emulator_never_overwrites_a_real_lab_file(tmp_path):
    (tmp_path / "lab.yaml").write_text("tracker: {kind: onboard}\n")
    result = volary("emulate", "goto", "--write-lab", "lab.yaml", cwd=tmp_path)
    assert result.returncode == 2
    assert (tmp_path / "lab.yaml").read_text() == "tracker: {kind: onboard}\n"
