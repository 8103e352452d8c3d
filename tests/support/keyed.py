"""A hosted service whose keys a test makes as an administrator would."""

from hosted import Hosted
from market import catalogue
from running import command, eventually

from indexfeed import Client, ServiceError
from indexfeed.app.api.access_log import AccessLog

STAFF = {"ann": "operator", "firm": "auditor", "bank": "subscriber", "calrock": "contributor"}


class Keyed(Hosted):
    def __init__(self, folder, rules=None, staff=STAFF):
        super().__init__(folder, rules or catalogue(), staff)
        self.folder, self.node.access_log = folder, AccessLog(folder / "access")

    def __exit__(self, *_):
        super().__exit__()
        self.node.access_log.close()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def add_key(self, name, role, *options):
        done = command("keys", "add", name, "--role", role, "--data", self.folder, *options)
        assert done.exit_code == 0, done.output
        eventually(lambda: self.admits(done.stdout.strip()), "the new key", pause=0.05)
        return done.stdout.strip()

    def admits(self, secret):
        try:
            return bool(Client(self.url, secret).get("/v1/status", dict))
        except ServiceError as error:
            assert error.status == 401
            return False

    def fetch(self, name, path):
        """The status and the body."""
        connection = self.begin(name, path)
        answer = connection.getresponse()
        found = answer.status, answer.read()
        connection.close()
        return found

    def as_auditor(self, *arguments):
        return command(*arguments, "--url", self.url, "--key", self.secrets["firm"])
