"""The numbered requirements. docs/reference/protocol.md prints them from here, and every case cites one."""

REQUIREMENTS = {
    "C1": "The controller MUST send only valid messages, each on its own socket, and MUST answer the messages of one "
    "connection in order.",
    "C2": "It MUST answer `discover` with `capabilities`, with or without a session.",
    "C3": "It MUST answer a message that breaks the framing or field rules with `malformed`, and change nothing.",
    "C4": "It MUST answer a message of more than 256 KiB with `too_large`. Above 1 MiB it MAY drop the connection.",
    "C5": "It MUST answer another `v` with the error `version`, listing the versions that it speaks.",
    "C6": "It MUST ignore keys that it does not know.",
    "C7": "It MUST answer a message on the wrong socket, or one that only controllers send, with `unexpected`; but it "
    "MUST NOT answer an `error`.",
    "C8": "It MUST answer `hello` with a `welcome` that echoes the nonce and holds a session of the UE's own, which "
    "SHOULD be unguessable. The same `hello` again MUST get the same session.",
    "C9": "It MUST answer a `hello` with `id_in_use` while a session holds that id under another nonce, and not for "
    "another of a base station's users.",
    "C10": "It MUST keep 2 × `max_pairs` sessions, and answer a further `hello` with `full`.",
    "C11": "It MUST answer a message whose session it does not know with `unknown_session`, and change nothing.",
    "C12": "It MUST answer `attach` with `attached`, and send a session's messages to the connections that last used "
    "it.",
    "C13": "It MUST refuse a `request` before `attach` as `unexpected`, and one for the UE itself as `unsupported`.",
    "C14": "It MUST start a frame only when two UEs have asked for each other in opposite roles, and until then "
    "answer each `request` with `busy`, whose `retry_ms` is at most a third of the lease.",
    "C15": "It MUST answer a repeated `request` with its latest answer and one with a lower `seq` with `stale`. A "
    "higher `seq` MUST end the frame under way as `abandoned`.",
    "C16": "Outside joint frames it MUST serve one pair at a time, in the order in which the pairs became complete. "
    "A base station's users MAY instead get equal air time, and a coded pair with no backlog MAY wait.",
    "C17": "It MUST send both UEs the same frame in `sound`, pass the sender's probe on to the receiver once it has "
    "both probes, and after `direct` send both the same plan in `grant`. Either UE may be the sender.",
    "C18": "It MUST take pilots in blocks of any allowed length, and MUST NOT send `ready` before it has all of both "
    "UEs'.",
    "C19": "It MUST pass each data block on to the receiver under the same slots, and answer the receiver's `report` "
    "with `done` to both.",
    "C20": "It MUST answer a message of any frame but the session's latest with `stale`, and never use its samples.",
    "C21": "It MUST end the frame as `misaligned` for a block that starts early or late, leaves a gap or overruns its "
    "phase. It MUST ignore a copy of slots that it has.",
    "C22": "It MUST end the frame as `timeout` when sounding, pilots or data take longer than `phase_ms`.",
    "C23": "It MUST answer `release` with `released`, forget the session, and end its frame as `abandoned`.",
    "C24": "It MUST keep a session for `lease_ms` after its last message, and then forget it.",
    "C25": "It MUST treat each message in each state as the controller's table says.",
    "C26": "It MUST go on serving others while one connection floods it. It MAY drop what passes its rate limit.",
    "C27": "Frame numbers and slots MUST grow from frame to frame and from phase to phase.",
    "C28": "It MUST NOT send `advance` or `shift` to a UE that has not said `syncs`. It MUST send `sync_seed` only if "
    "both UEs have, and then the same to both.",
    "C29": "It MUST serve UEs that use any of the optional keys, or none, in any pairing.",
    "C30": "If it uses K > 1 subcarriers, it MUST say so in `capabilities` and in every `sound`, and answer a `hello` "
    "that offers fewer with `unsupported`. With one, it MUST serve a UE alike whether that offers more or not.",
    "C31": "It MUST NOT send `resume` unless both UEs have said `holds`, and it has said so in `capabilities`.",
    "C32": "It MUST send both UEs the same frame and data phase in `resume`, with `subcarriers` as in `sound`, and "
    "only once the pair's states are set. From there on, the frame MUST go as it does after `ready`.",
    "C33": "If its surface is passive, it MUST say `scans` in `capabilities`, and answer a `hello` without `scans` "
    "with `unsupported`. Otherwise it MUST NOT send `scan`.",
    "C34": "It MUST send both UEs the same `scan`, pass each of the sender's pilot blocks on to the receiver under the "
    "same slots, and MUST NOT send `ready` before it has the receiver's `feedback`, nor for a slot within the scan.",
    "C35": "It MUST answer a `feedback` that does not fit the `scan` with `malformed`, and one from the sender or "
    "before the last pilot with `unexpected`. Without a sound one it MUST end the frame as `timeout`, and serve on.",
    "C36": "It MUST NOT send `sends` or `code_rate` unless both UEs have said `codes`, and it has said so in "
    "`capabilities`. Then it MUST, in every frame of theirs.",
    "C37": "In a coded frame it MUST pass the sender's `manifest` on with the first data, answer a `report` that lacks "
    "the coded fields with `malformed`, and give the sender the report's `missing` in `done`.",
    "C38": "If only one UE of a coded pair has a backlog, that one MUST send, whatever its role. If both have, each "
    "MUST send at least once in 16 of the pair's frames. A pair that it has called `idle` MUST get a frame once "
    "either UE repeats its request.",
    "C39": "It MUST keep a session for each user that a base station `serves`, pair it with that user only, and go on "
    "with the other users when one leaves.",
    "C40": "It MUST NOT send `places` unless the receiver has said `fits`, and then only with `ris_shape` and `seed`. "
    "It MUST answer a `feedback` that lacks `step`, `error` or that many paths with `malformed`.",
    "C41": "It MUST NOT send `probe_antennas` unless both UEs have said `arrays`, and MUST then take the probes and "
    "the `direct` of that many antennas. It MUST answer a `hello` of over 16 antennas without `arrays` with "
    "`malformed`.",
    "C42": "It MUST NOT give a pair a joint frame unless both its UEs have said `multiplexes`, and it has said so in "
    "`capabilities`. It MUST serve a user that has not in frames of its own.",
    "C43": "In a joint frame it MUST give each pair a place, pilot rows and streams of its own, in the same slots for "
    "all, with precoders that have unit norm together. It MUST pass on to each served user what that hears of the sum "
    "of all sessions' data, and end the frame with `done`, or with `skip` for a pair that had no stream.",
    "C44": "When one user makes a joint frame fail, a pair whose user has reported MUST get `done`, and the others "
    "MUST NOT lose their next frame to that user as well.",
    "C45": "It MUST NOT say `renewed` unless the request had `renewals` above 0. If it does, it MUST go on as if the "
    "UE had asked again, and MUST answer a repeat of the old `request` or `report` with that `done` again.",
    "U1": "A UE MUST send only valid messages, each on its own socket.",
    "U2": "It MUST say `hello`, `attach` after `welcome`, and `request` after `attached`. Each new request of a "
    "session MUST have a higher `seq`.",
    "U3": "While it waits, it MUST repeat its latest `hello`, `attach`, `request`, `direct`, `feedback` or "
    "`report`, at least three times per lease.",
    "U4": "It MUST NOT repeat a request before the `retry_ms` of a `busy` has passed.",
    "U5": "It MUST answer `sound` with its probe, in its own slots.",
    "U6": "The receiver MUST answer the relayed probe with its estimate of the direct link.",
    "U7": "It MUST answer `grant` with the pilots of that kind, seed, rows and back-off, in consecutive blocks.",
    "U8": "The sender MUST answer `ready` with the data phase, precoded, in consecutive blocks.",
    "U9": "The receiver MUST `report` the payload's bits and errors, also when the data overtakes `ready`.",
    "U10": "It MUST ignore a message for another nonce, session, request or frame.",
    "U11": "It MUST ignore a malformed message, and keys that it does not know.",
    "U12": "It MUST follow each message that has a row for its state in the UE's table, and ignore every other.",
    "U13": "After `abort` it MUST ask again, unless it gives up. It SHOULD `attach` again first.",
    "U14": "After `unknown_session` for its session it MUST say `hello` again, with the same nonce.",
    "U15": "After at most 10 s without a word from the controller it MUST say `hello` on a new connection.",
    "U16": "After `closed` it MUST `release` its session and stop.",
    "U17": "After the error `version` it MUST stop, unless it speaks one of the versions listed.",
    "U18": "If it has said `syncs`, it MUST send the probe that `sync_seed` asks for, and apply each `advance` and "
    "`shift` until a later one or the end of the frame.",
    "U19": "It MUST use the `subcarriers` of each frame's `sound`, up to the `max_subcarriers` that it has offered, "
    "and MUST ignore a `sound` with more.",
    "U20": "If it has said `holds`, it MUST follow a `resume` as it would a `sound` and a `ready`, but send no probe. "
    "The receiver MUST keep the data that overtakes it.",
    "U21": "If it has said `scans`, the sender MUST answer `scan` with its pilots, and the receiver MUST answer those "
    "with `feedback`, also when they overtake `scan`.",
    "U22": "If it has said `codes`, it MUST send or receive as `sends` says, whatever its role.",
    "U23": "The sender of a coded frame MUST send a manifest and the blocks that it lists. It MUST send a block again, "
    "with the same bytes, until `done` says that it has arrived, or it gives the block up and raises the window base "
    "or starts a new stream.",
    "U24": "The receiver MUST report what each block lacks, combine a block's transmissions, and count each packet "
    "once: when it is whole, and all blocks before it have arrived or are below the window base.",
    "U25": "If it has said `fits`, the receiver MUST answer a `scan` that has `places` with the mean and the paths of "
    "the channel. The sender MUST send its pilots as for any other `scan`.",
    "U26": "If it has said `arrays`, it MUST take a peer of up to 64 antennas, and follow `probe_antennas`.",
    "U27": "If it has said `multiplexes`, it MUST probe in the slots of its `place`, and send or receive its own "
    "streams among `all_streams`. A station MUST do so in each of its sessions, whatever the `place`.",
    "U28": "If it has said `multiplexes`, it MUST ask for its next frame after `skip`. Otherwise it MUST ignore that.",
    "U29": "If its request had `renewals` above 0 and `done` says `renewed`, it MUST follow the answers to the next "
    "`seq`, and repeat that request until one comes. The receiver MUST keep the data that overtakes that `done`.",
}
