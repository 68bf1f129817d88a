"""A real PostgreSQL server, and a link to it that can fail."""

import os
import shutil
import signal
import socket
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import psutil
import psycopg


def find_programs():
    """The folder of `initdb`: on the PATH, or where Debian keeps it."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    found = shutil.which("initdb") or (debian and debian[-1])
    return Path(found).resolve().parent if found else None


class Postgres:
    """On a socket in a folder of its own. Root's runs as nobody, since the server refuses root."""

    def __init__(self, folder, *settings):
        self.folder, self._programs = folder, find_programs()
        self._options = " ".join(f"-c {each}" for each in ("listen_addresses=", *settings))
        self._as = {"user": "nobody"} if os.geteuid() == 0 else {}
        folder.mkdir()
        if self._as:
            folder.parent.chmod(0o755)
            shutil.chown(folder, "nobody")
        self._run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "-N")
        self.start()

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", self.folder, *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd="/", **self._as)

    def new_database(self, options=""):
        name = f"test_{uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE template0 {options}")
        return self.url(name)

    def url(self, name):
        return f"postgresql://postgres@/{name}?host={self.folder}"

    def kill(self):
        main = psutil.Process(int((self.folder / "postmaster.pid").read_text().split()[0]))
        family = [main, *main.children()]
        for process in family:
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.SIGKILL)
        psutil.wait_procs(family, 10)
        for lock in (self.folder / "postmaster.pid", *self.folder.glob(".s.PGSQL.*")):
            lock.unlink()

    def start(self):
        options = f"-k {self.folder} {self._options}"
        self._run("pg_ctl", "start", "-w", "-l", self.folder / "log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "immediate")


class Link:
    """Relays a loopback port to the server. A cut connection stays open, and says nothing."""

    def __init__(self, server, url):
        self._socket_path = str(server.folder / ".s.PGSQL.5432")
        self._listener = socket.create_server(("127.0.0.1", 0))
        address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.url = url.replace("@/", f"@{address}/").partition("?")[0]
        self._sockets, self._cut, self._trigger = [], set(), None
        self.was_cut = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut_all(self):
        self._cut.update(self._sockets)

    def cut_at(self, words):
        """Cut the next connection to send these bytes, just before they arrive."""
        self._trigger = words

    def close(self):
        for each in (self._listener, *self._sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, server = self._listener.accept()[0], socket.socket(socket.AF_UNIX)
                self._sockets += [client, server]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                server.connect(self._socket_path)
                for ends in ((client, server), (server, client)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, sink):
        with suppress(OSError):
            while content := source.recv(65536):
                if self._trigger and self._trigger in content:
                    self._trigger = None
                    self._cut.update((source, sink))
                    self.was_cut.set()
                if source not in self._cut:
                    sink.sendall(content)
            if source not in self._cut:
                sink.shutdown(socket.SHUT_WR)
