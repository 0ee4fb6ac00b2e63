"""What the plain client and the asyncio client share."""

import time
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar, cast

import grpc
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._connection.channels import Tls, read_pems
from dca_sim.client._connection.failover import Failover, Stream
from dca_sim.client._errors import SchedulerError, refusal_of
from dca_sim.client._frames.fallback import (
    FALLBACK_POLICY,
    longest_queue_alone,
    one_user_to_a_block,
)
from dca_sim.client._frames.requests import CellLike, PolicyLike, RequestBuilder

Fallback = Callable[[pb.ScheduleRequest], pb.Decision | pb.SlotDecision]
Listener = Callable[[pb.ScheduleRequest, pb.ScheduleResponse], None]
GREETING_S, GREETING_POLL_S = 0.25, 0.002  # a server of the first release sends none
_Answer = pb.ScheduleResponse | SchedulerError
_Decision = TypeVar("_Decision", pb.Decision, pb.SlotDecision)


class ClientBase(ABC):
    def __init__(
        self,
        address: str | Sequence[str],
        cell: CellLike,
        policy: PolicyLike = None,
        *,
        cell_id: str = "",
        timeout_s: float = 5.0,
        fallback: bool | Fallback = False,
        tls: Tls | None = None,
        on_response: Listener | None = None,
        keep_estimates: bool = False,
    ) -> None:
        """`cell` and `policy` are the contract's messages, or dicts; a policy may be a name.

        `address` may list several replicas. `timeout_s` is each frame's deadline, reconnection
        included. With `fallback`, a frame that gets no decision is decided locally, by our rule
        or by the given function. `on_response` sees each request that was answered.
        `keep_estimates` says from the first frame on that `record_estimates` will be called.
        """
        self.timeout_s = timeout_s
        self.fallbacks = 0  # frames and slots that were decided locally
        self._builder = RequestBuilder(cell, policy, cell_id, keep_estimates)
        client = weakref.proxy(self)  # or it would outlive its last use, in a cycle
        self._failover, self._tls = Failover(address, lambda *how: client._open_stream(*how)), tls
        read_pems(tls)  # a wrong file should fail here
        self._fallback = fallback
        self._on_response = on_response

    @abstractmethod
    def _open_stream(self, address: str, is_spare: bool) -> Stream: ...

    def _awaits_greeting(self, until_s: float) -> bool:
        """The stream is opened ahead, so that the first frame need not wait for it."""
        self._failover.connect()
        return not self._failover.streams[0].is_greeted and time.monotonic() < until_s

    def record_delivery(self, bits: Iterable[float]) -> None:
        """Say what each user of the last decision really got, for `pf`'s served rates.

        Without this, each is taken to have got what the decision expected.
        """
        self._builder.record_delivery(bits)

    def record_estimates(
        self,
        user_ids: ArrayLike,
        rows: ArrayLike,
        age: ArrayLike | None = None,
        pilot_snr_db: ArrayLike | None = None,
    ) -> None:
        """Say what these users' pilots gave. Later requests carry each user's last row and its age.

        `age` counts back from the end of the last decided frame; unset, the pilots opened it. A
        user that is reported with no coherence, speed or mobility gets one learnt from its rows.
        """
        self._builder.record_estimates(user_ids, rows, age, pilot_snr_db)

    def _conclude(self, request: pb.ScheduleRequest, answer: _Answer) -> pb.Decision:
        decision = self._decision(request, answer, "decision", longest_queue_alone)
        return self._builder.remember(request, decision)

    def _conclude_slot(self, request: pb.ScheduleRequest, answer: _Answer) -> pb.SlotDecision:
        return self._decision(request, answer, "slot_decision", one_user_to_a_block)

    def _decision(
        self,
        request: pb.ScheduleRequest,
        answer: _Answer,
        field: str,
        our_rule: Callable[[pb.ScheduleRequest], _Decision],
    ) -> _Decision:
        if isinstance(answer, pb.ScheduleResponse):
            if self._on_response is not None:
                self._on_response(request, answer)
            if answer.WhichOneof("result") == field:
                return cast(_Decision, getattr(answer, field))
            if answer.HasField("decision"):
                raise SchedulerError(grpc.StatusCode.UNIMPLEMENTED, "this server knows no slots")
            answer = refusal_of(answer.error)
        # A refused request is the caller's bug, which a fallback would hide.
        if not self._fallback or answer.code == grpc.StatusCode.INVALID_ARGUMENT:
            raise answer
        decision = cast(
            _Decision, (our_rule if self._fallback is True else self._fallback)(request)
        )
        decision.policy = FALLBACK_POLICY
        self.fallbacks += 1
        return decision
