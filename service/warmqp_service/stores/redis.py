"""Sessions in Redis, for replicas to share.

A session is one hash, so that it goes whole. No key has a Redis expiry, which would offer it to the
volatile-* eviction policies: a session is absent once its `expires` has passed, and is swept later.

Each script's first write is the one that a full Redis should refuse, because Redis lets a script that
has written go on.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from .._errors import CannotStart
from .base import Creation, Head, History, StoreFailure

PREFIX = "warmqp:1:"  # the number is the layout's version
CONNECT_SECONDS = 2.0
REPLY_SECONDS = 30.0
SWEEP_SECONDS = 60.0
RETRY_SECONDS = 5.0  # after upkeep that failed
SURVEY_SECONDS = 3600.0
BATCH = 500

_HEAD_FIELDS = Head._fields[1:]
_logger = logging.getLogger("warmqp.service")

# KEYS are the session's hash and its owner's index. ARGV[1:6] are the head's id, created, expires, revision
# and stamp, and the time.
_COMMON = """
local id, created, expires, revision = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local stamp, now = ARGV[5], ARGV[6]
local stored = redis.call('HMGET', KEYS[1], 'created', 'revision', 'base', 'expires', 'stamp')
local alive = stored[4] and tonumber(stored[4]) > tonumber(now)
local same, latest, base = alive and stored[1] == created, tonumber(stored[2]), tonumber(stored[3])
local latest_stamp = stored[5] or ''
local function renew()
    redis.call('HSET', KEYS[1], 'expires', expires)
    redis.call('PERSIST', KEYS[1])
    redis.call('ZADD', KEYS[2], expires, id)
end
"""
_CREATE = """
if alive then return 'EXISTS' end
if redis.call('ZCOUNT', KEYS[2], '(' .. now, '+inf') >= tonumber(ARGV[7]) then return 'OVER_QUOTA' end
if latest then redis.call('UNLINK', KEYS[1]) end
redis.call('HSET', KEYS[1], 'snapshot', ARGV[8], 'base', revision, 'revision', revision, 'created', created,
    'owner', ARGV[9], 'n', ARGV[10], 'm', ARGV[11], 'options', ARGV[12])
renew()
return 'CREATED'
"""
_APPEND = """
if not same or latest ~= revision - 1 or latest_stamp ~= ARGV[9] then return 0 end
redis.call('HSET', KEYS[1], 'r' .. revision, ARGV[7], 'revision', revision, 'm', ARGV[8], 'stamp', stamp)
renew()
return 1
"""
_COMPACT = """
if not same or latest_stamp ~= stamp or revision <= base or revision > latest then return end
redis.call('HSET', KEYS[1], 'snapshot', ARGV[7], 'base', revision)
for r = base + 1, revision do redis.call('HDEL', KEYS[1], 'r' .. r) end
"""
_TOUCH = "if same then renew() end"
_DELETE = """
if not same or latest ~= revision then return 0 end
redis.call('UNLINK', KEYS[1])
redis.call('ZREM', KEYS[2], id)
return 1
"""
_HISTORY = """
local stored = redis.call('HMGET', KEYS[1], 'revision', 'base')
local after, latest, base = tonumber(ARGV[1]), tonumber(stored[1]), tonumber(stored[2])
if not latest then return end
local snapshot, journal = after < base and redis.call('HGET', KEYS[1], 'snapshot') or '', {}
for r = math.max(after, base) + 1, latest do journal[#journal + 1] = redis.call('HGET', KEYS[1], 'r' .. r) end
return {redis.call('HMGET', KEYS[1], unpack(ARGV, 2)), snapshot, journal}
"""
# Remove sessions that have expired by ARGV[1]. KEYS are an owner's index, and the hashes of the ids ARGV[2:].
_SWEEP = """
for k = 2, #KEYS do
    local expires = tonumber(redis.call('HGET', KEYS[k], 'expires'))
    if not expires or expires <= tonumber(ARGV[1]) then
        redis.call('UNLINK', KEYS[k])
        redis.call('ZREM', KEYS[1], ARGV[k])
    end
end
"""
# Take Redis's expiry off the sessions KEYS, or remove those that have expired by ARGV[1].
_SURVEY = """
for _, key in ipairs(KEYS) do
    local expires = tonumber(redis.call('HGET', key, 'expires'))
    if expires then redis.call(expires <= tonumber(ARGV[1]) and 'UNLINK' or 'PERSIST', key) end
end
"""


class RedisStore:
    def __init__(self, url: str) -> None:
        try:
            # No retries here: a repeated append would take its own first try for another replica's.
            self._redis = redis.Redis.from_url(
                url,
                retry=Retry(NoBackoff(), 0),
                socket_connect_timeout=CONNECT_SECONDS,
                socket_timeout=REPLY_SECONDS,
                max_connections=2**16,  # max_requests bounds them
            )
        except ValueError:
            raise CannotStart("store is not a valid Redis URL: write redis://HOST:PORT/DB") from None
        self._create, self._append, self._compact, self._touch, self._delete = (
            self._redis.register_script(_COMMON + script)
            for script in (_CREATE, _APPEND, _COMPACT, _TOUCH, _DELETE)
        )
        self._history, self._sweep, self._survey = map(
            self._redis.register_script, (_HISTORY, _SWEEP, _SURVEY)
        )
        self._policy: str | None = None  # as last seen; "" if Redis will not say
        self._closed = threading.Event()
        self._keeper = threading.Thread(target=self._keep_house, name="warmqp-store", daemon=True)
        self._keeper.start()

    def create(self, head: Head, snapshot: bytes, quota: int) -> Creation:
        fields = (snapshot, head.owner, head.n, head.m, head.options)
        return Creation[_run(self._create, head, quota, *fields).decode()]

    def head(self, session_id: str) -> Head | None:
        return _head(session_id, _call(self._redis.hmget, _session_key(session_id), _HEAD_FIELDS))

    def heads(self, owner: str, after: str, limit: int) -> list[Head]:
        members = _call(self._redis.zrangebyscore, _owner_key(owner), time.time(), "+inf")
        ids = sorted(name for member in members if (name := member.decode()) > after)
        found: list[Head] = []
        while ids and len(found) < limit:  # goes round again only if a session has just gone
            batch, ids = ids[: limit - len(found)], ids[limit - len(found) :]
            pipeline = self._redis.pipeline(transaction=False)
            for session_id in batch:
                pipeline.hmget(_session_key(session_id), _HEAD_FIELDS)
            found += filter(None, map(_head, batch, _call(pipeline.execute)))
        return found

    def history(self, session_id: str, after: int) -> History | None:
        reply = _call(self._history, [_session_key(session_id)], [after, *_HEAD_FIELDS])
        head = _head(session_id, reply[0]) if reply else None
        return None if head is None else History(head, reply[1] or None, reply[2])

    def append(self, head: Head, record: bytes, parent: bytes = b"", begun: bool = False) -> bool:
        return not begun and bool(_run(self._append, head, record, head.m, parent))

    def takes_beginnings(self) -> bool:
        """Redis would sync its file twice, and copy the parts together."""
        return False

    def begin(self, head: Head, beginning: bytes | bytearray, parent: bytes) -> bool:
        return False

    def shorten(self, head: Head, beginning: bytes | bytearray) -> None:
        pass

    def abandon(self, head: Head) -> None:
        pass

    def compact(self, head: Head, snapshot: bytes) -> None:
        _run(self._compact, head, snapshot)

    def touch(self, head: Head) -> None:
        _run(self._touch, head)

    def delete(self, head: Head) -> bool:
        return bool(_run(self._delete, head))

    def may_evict(self) -> bool:
        return (self._policy or "").startswith("allkeys-")

    def ping(self) -> None:
        _call(self._redis.ping)

    def close(self) -> None:
        self._closed.set()
        self._keeper.join(CONNECT_SECONDS)  # a Redis that hangs does not hold up the exit
        self._redis.close()

    def _keep_house(self) -> None:
        pause, survey_due = 0.0, time.monotonic()
        while not self._closed.wait(pause):
            try:
                self._check_policy()
                if time.monotonic() >= survey_due:
                    self._survey_sessions()
                    survey_due = time.monotonic() + SURVEY_SECONDS
                self._sweep_expired()
                pause = SWEEP_SECONDS
            except Exception as error:  # `close` may take the connection away, with errors of any kind
                if pause != RETRY_SECONDS and not self._closed.is_set():
                    _logger.warning("store upkeep failed: %s", error)
                pause = RETRY_SECONDS

    def _check_policy(self) -> None:
        """Ask INFO, since hosted servers often forbid CONFIG."""
        try:
            policy = str(_call(self._redis.info, "memory").get("maxmemory_policy", ""))
        except StoreFailure as failure:
            if not isinstance(failure.__cause__, redis.ResponseError):
                raise
            policy = ""
        if policy == self._policy:
            return
        self._policy = policy
        if self.may_evict():
            _logger.warning(
                "sessions can be lost: Redis's maxmemory-policy is %s, so it deletes them when it is full; "
                "set maxmemory-policy to noeviction",
                policy,
            )
        elif not policy:
            _logger.warning("Redis does not tell its maxmemory-policy; see that it is noeviction")

    def _survey_sessions(self) -> None:
        """Take over from release 0.1, which gave each session a Redis expiry and left the rest to Redis."""
        for keys in self._scan(_session_key("*")):
            _call(self._survey, keys, [time.time()])

    def _sweep_expired(self) -> None:
        for index in chain.from_iterable(self._scan(_owner_key("*"))):
            while not self._closed.is_set():
                now = time.time()
                ids = [
                    member.decode()
                    for member in _call(self._redis.zrangebyscore, index, "-inf", now, 0, BATCH)
                ]
                if ids:
                    _call(self._sweep, [index, *map(_session_key, ids)], [now, *ids])
                if len(ids) < BATCH:
                    break

    def _scan(self, pattern: str) -> Iterator[list[bytes]]:
        cursor = None
        while cursor != 0 and not self._closed.is_set():
            cursor, keys = _call(self._redis.scan, cursor or 0, pattern, BATCH)
            if keys:
                yield keys


def _session_key(session_id: str) -> str:
    return f"{PREFIX}session:{session_id}"


def _owner_key(owner: str) -> str:
    return f"{PREFIX}owner:{owner}"


def _head(session_id: str, fields: list[Any]) -> Head | None:
    owner, created, expires, revision, n, m, options, stamp = fields
    if owner is None or float(expires) <= time.time():
        return None
    times, counts = (float(created), float(expires)), (int(revision), int(n), int(m))
    return Head(session_id, owner.decode(), *times, *counts, options, stamp or b"")


def _run(script: Callable[..., Any], head: Head, *more: Any) -> Any:
    keys = [_session_key(head.id), _owner_key(head.owner)]
    return _call(
        script, keys, [head.id, head.created, head.expires, head.revision, head.stamp, time.time(), *more]
    )


def _call(command: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return command(*arguments)
    except redis.RedisError as error:
        raise StoreFailure(error) from error
