"""What the tests of lost topics share."""

ACCEPT = ("--accept", "--reason", "deleted by mistake", "--operator", "ann")
ALL_APRIL = ("--until", "2024-04-30T00:00:00Z")


def last_words(service):
    assert service.process.wait(60) == 2
    return service.log.read_text().splitlines()[-1]


def finals(topics, count):
    return [value for value in topics.await_count("final", 2 * count) if value["index"] == "ice-wcs-1a"]
