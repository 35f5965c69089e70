"""What has been logged is in run.log at once, since the job may be killed at any moment."""

from implicitflow.driver.progress import Display, Log


def lines_of(path):
    return [line.partition("] ")[2] for line in path.read_text().splitlines()]


def test_details_in_quick_succession_are_all_in_the_file(tmp_path):
    log, path = Log(Display(), active=True), tmp_path / "run.log"
    with log.writing_to(lambda: path):
        for count in range(1, 6):
            log.detail("a step")
            assert lines_of(path) == ["a step"] * count


def test_lines_wait_until_there_is_a_file(tmp_path):
    log, paths = Log(Display(), active=True), [None]
    with log.writing_to(lambda: paths[-1]):
        log.say("first\nsecond")
        paths.append(tmp_path / "new/run.log")
    assert lines_of(paths[-1]) == ["first", "second"]
