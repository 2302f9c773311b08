"""The doctor's work on the nodes: the ranks compare what they see, and then run the tiny job."""

import fcntl
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from sthpc.doctor import diagnosis, mpi
from sthpc.doctor.deadline import SECONDS_TO_WIND_UP, answered, deadline
from sthpc.doctor.findings import Report, Topic
from sthpc.doctor.survey import TOKEN, Survey
from sthpc.engine.cluster.ranks import Launch, RankOptions
from sthpc.engine.cluster.rendezvous import Rendezvous, open_rendezvous
from sthpc.errors import SthpcError

_FOLDER_ADVICE = "Name a folder that every node can write to with --folder."


def scratch_in(folder: Path, launch: Launch | None = None) -> Path:
    """srun's tasks may have to meet there, so they all make up the same name."""
    name = secrets.token_hex(4)
    if launch and launch.by_srun:
        name = f"{os.environ['SLURM_JOB_ID']}-{os.environ['SLURM_STEP_ID']}"
    return folder / f".sthpc-doctor-{name}"


def remove(scratch: Path) -> None:
    with suppress(OSError):
        answered(lambda: shutil.rmtree(scratch, ignore_errors=True), SECONDS_TO_WIND_UP)


@dataclass
class Examination:
    """One rank's part. With no `launch`, this machine is examined alone.

    Its files go into `folder`, or into a subfolder `within` that, which the submitter removes.
    """

    report: Report
    launch: Launch | None
    folder: Path
    workers: int | None
    interface: str | None
    within: Path | None = None

    def __post_init__(self) -> None:
        self._scratch = scratch_in(self.within or self.folder, self.launch)

    def run(self, seconds: float, last_words: Callable[[], None]) -> None:
        """`last_words` gives out the report, if the process has to end without returning."""
        if self.launch and self.launch.rank:
            with deadline(seconds + SECONDS_TO_WIND_UP, lambda: None, lambda: None):
                self._follow(self.launch)
            return

        def when_late() -> None:
            self.report.is_late = True
            self.report.problem(
                Topic.JOB,
                f"No end after {seconds:g} s, while {self.report.stage}. Look for a node or a file "
                "system that hangs, or raise --timeout.",
            )

        def give_up() -> None:
            remove(self._scratch)
            last_words()

        try:
            with deadline(seconds, when_late, give_up):
                self._lead()
        finally:
            remove(self._scratch)

    def _lead(self) -> None:
        report = self.report
        report.stage = "MPI was starting"
        rendezvous = None
        if self.launch:
            rendezvous = self._meet_by_mpi(self.launch)
        else:
            mpi.describe_idle_mpi(report)
        with self._holding_the_token() as has_folder:
            surveys = [Survey.here(self._scratch, self.interface)]
            report.stage = "the ranks were meeting"
            try:
                if has_folder and not rendezvous:
                    rendezvous = self._meet_by_folder()
                if rendezvous:
                    surveys = self._gather(rendezvous, surveys[0])
            except (SthpcError, OSError) as error:
                fault = str(error).split(". ")[0].replace(str(self._scratch / "survey"), "it")
                report.problem(
                    Topic.FOLDER,
                    f"The ranks cannot meet in {self.folder}. {fault}. {_FOLDER_ADVICE}",
                )
                rendezvous = None
            finally:
                self._judge(surveys, has_folder)
        if self.launch and not rendezvous:
            report.add(Topic.JOB, "not run: the ranks did not meet, so only the first was examined")
            return
        from sthpc.doctor.trial import try_cluster

        can_write = not any(survey.folder.fault for survey in surveys)
        options = self._rank_options()
        if not self.launch:  # a local run would start no more workers than so small a job needs
            options = replace(options, workers=self.workers or diagnosis.fitting(surveys[0]))
        try_cluster(report, self.launch, options, self._scratch / "job.zarr" if can_write else None)

    def _gather(self, rendezvous: Rendezvous, first: Survey) -> list[Survey]:
        rendezvous.gather(None)  # once all are here, they read their clocks close together
        asked = time.time()
        rendezvous.broadcast(str(self._scratch))
        clocks = rendezvous.gather(time.time())
        heard = time.time()
        surveys = [Survey.from_dict(message) for message in rendezvous.gather(asdict(first))]
        readings = [(survey.node, clock) for survey, clock in zip(surveys, clocks, strict=True)]
        diagnosis.judge_clocks(self.report, readings, asked, heard)
        return surveys

    def _follow(self, launch: Launch) -> None:
        """Its own report holds only what it cannot tell the first rank."""
        from sthpc.engine.cluster.follower import follow

        rendezvous = self._meet_by_mpi(launch)
        self.report.findings.clear()
        has_met = False
        try:
            if not (rendezvous := rendezvous or self._meet_by_folder()):
                return
            rendezvous.gather(None)
            self._scratch = Path(rendezvous.broadcast(None))
            has_met = True
            rendezvous.gather(time.time())
            rendezvous.gather(asdict(Survey.here(self._scratch, self.interface)))
        except (SthpcError, OSError):
            node = os.environ.get("SLURMD_NODENAME", os.uname().nodename)
            fault = f"cannot meet the first rank in {self.folder}"
            self.report.problem(Topic.FOLDER, f"{node}: {fault}. {_FOLDER_ADVICE}")
            return
        finally:
            if not has_met:  # it may have made a folder of its own, which the first cannot see
                remove(self._scratch)
        assert self.launch
        follow(self.launch, self._rank_options())

    def _meet_by_mpi(self, launch: Launch) -> Rendezvous | None:
        """The job's own rendezvous comes later, and closes MPI."""
        rendezvous = mpi.meet_by_mpi(self.report, launch, self.folder)
        self.launch = replace(launch, has_mpi=bool(rendezvous))
        return rendezvous

    def _meet_by_folder(self) -> Rendezvous | None:
        if not (self.launch and self.launch.by_srun):
            return None
        answered(lambda: self._scratch.mkdir(0o700, exist_ok=True))
        return open_rendezvous(self.launch, self._scratch / "survey")

    def _rank_options(self) -> RankOptions:
        return RankOptions("doctor", self._scratch, self.workers, self.interface, None)

    @contextmanager
    def _holding_the_token(self) -> Iterator[bool]:
        """Whether it could be written. The others look for it, and for its lock."""
        with ExitStack() as stack:

            def write() -> None:
                diagnosis.judge_room(self.report, self.folder)
                self._scratch.mkdir(0o700, exist_ok=True)
                token = stack.enter_context((self._scratch / TOKEN).open("wb"))
                with suppress(OSError):  # the surveys will find that
                    fcntl.flock(token, fcntl.LOCK_EX | fcntl.LOCK_NB)

            is_written = True
            try:
                answered(write)
            except OSError as error:
                is_written = False
                fault = f"Cannot write to {self.folder}: {error.strerror}"
                self.report.problem(Topic.FOLDER, f"{fault}. {_FOLDER_ADVICE}")
            yield is_written

    def _judge(self, surveys: list[Survey], has_folder: bool) -> None:
        diagnosis.judge_limits(self.report, surveys, self.workers)
        if has_folder:
            diagnosis.judge_folder(self.report, surveys, self.folder)
        diagnosis.judge_kernels(self.report, surveys)
        diagnosis.judge_versions(self.report, surveys)
