"""Sessions in Redis, for replicas to share.

A session is one hash, so that it expires whole. Each script's first write is the one that a full
Redis should refuse, because Redis lets a script that has written go on.
"""

import time
from collections.abc import Callable
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from .._errors import CannotStart
from .base import Creation, Head, History, StoreFailure

PREFIX = "warmqp:1:"  # the number is the layout's version
CONNECT_SECONDS = 2.0
REPLY_SECONDS = 30.0

_HEAD_FIELDS = Head._fields[1:]

# KEYS are the session's hash and its owner's index. ARGV[1:4] are the head's id, created, expires and
# revision.
_COMMON = """
local id, created, expires, revision = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local stored = redis.call('HMGET', KEYS[1], 'created', 'revision', 'base')
local same, latest, base = stored[1] == created, tonumber(stored[2]), tonumber(stored[3])
local function renew()
    local deadline = string.format('%d', expires * 1000)
    redis.call('HSET', KEYS[1], 'expires', expires)
    redis.call('PEXPIREAT', KEYS[1], deadline)
    redis.call('ZADD', KEYS[2], expires, id)
end
"""
_CREATE = """
local now, quota = ARGV[5], tonumber(ARGV[6])
if latest then return 'EXISTS' end
if redis.call('ZCOUNT', KEYS[2], '(' .. now, '+inf') >= quota then return 'OVER_QUOTA' end
redis.call('HSET', KEYS[1], 'snapshot', ARGV[7], 'base', revision, 'revision', revision, 'created', created,
    'owner', ARGV[8], 'n', ARGV[9], 'm', ARGV[10], 'options', ARGV[11])
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now)
renew()
return 'CREATED'
"""
_APPEND = """
if not same or latest ~= revision - 1 then return 0 end
redis.call('HSET', KEYS[1], 'r' .. revision, ARGV[5], 'revision', revision, 'm', ARGV[6])
renew()
return 1
"""
_COMPACT = """
if not same or revision <= base or revision > latest then return end
redis.call('HSET', KEYS[1], 'snapshot', ARGV[5], 'base', revision)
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
        self._history = self._redis.register_script(_HISTORY)

    def create(self, head: Head, snapshot: bytes, quota: int) -> Creation:
        fields = (snapshot, head.owner, head.n, head.m, head.options)
        return Creation[_run(self._create, head, time.time(), quota, *fields).decode()]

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

    def append(self, head: Head, record: bytes) -> bool:
        return bool(_run(self._append, head, record, head.m))

    def compact(self, head: Head, snapshot: bytes) -> None:
        _run(self._compact, head, snapshot)

    def touch(self, head: Head) -> None:
        _run(self._touch, head)

    def delete(self, head: Head) -> bool:
        return bool(_run(self._delete, head))

    def ping(self) -> None:
        _call(self._redis.ping)

    def close(self) -> None:
        self._redis.close()


def _session_key(session_id: str) -> str:
    return f"{PREFIX}session:{session_id}"


def _owner_key(owner: str) -> str:
    return f"{PREFIX}owner:{owner}"


def _head(session_id: str, fields: list[Any]) -> Head | None:
    owner, created, expires, revision, n, m, options = fields
    if owner is None:
        return None
    times, counts = (float(created), float(expires)), (int(revision), int(n), int(m))
    return Head(session_id, owner.decode(), *times, *counts, options)


def _run(script: Callable[..., Any], head: Head, *more: Any) -> Any:
    keys = [_session_key(head.id), _owner_key(head.owner)]
    return _call(script, keys, [head.id, head.created, head.expires, head.revision, *more])


def _call(command: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return command(*arguments)
    except redis.RedisError as error:
        raise StoreFailure(error) from error
