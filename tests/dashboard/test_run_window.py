from labstation.dashboard.run_window import RunWindow
from tests.support import run_steps


def test_the_window_draws_every_recorded_sample(qtbot):
    run = run_steps(["Discharge at 1 A for 1 min"])
    window = RunWindow(run.path)
    qtbot.addWidget(window)
    window.refresh()
    assert window.curves["voltage_v"].yData.tolist() == run.samples.voltage_v.tolist()
    assert "COMPLETED" in window.heading.text()
