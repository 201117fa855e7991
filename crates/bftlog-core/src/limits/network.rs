//! The limits on connections, discovery and relays.

use super::{KIB, MIB};

const GIB: u64 = 1 << 30;

// Neighbours.

/// Neighbours that a node dials. Eight random edges keep a network of thousands connected, a few
/// hops across.
pub const OUTBOUND_LINKS: usize = 8;
/// Neighbours that others may open. They are counted apart, so they cannot crowd out dialled ones.
pub const MAX_INBOUND_LINKS: usize = 32;
/// Links waiting for the daemon to take them: room for every neighbour to arrive at once.
pub const MAX_QUEUED_LINKS: usize = 128;
/// Peers kept on behalf of `connect`, each of which is redialled until shutdown.
pub const MAX_CONNECT_PEERS: usize = 64;
/// Requests waiting for the swarm task. Further callers wait their turn.
pub const MAX_QUEUED_COMMANDS: usize = 16;

// Connections.

/// Established connections in each direction: every link, with room for look-ups and relay clients.
pub const MAX_CONNECTIONS_EACH_WAY: u32 = 128;
/// Established connections in all.
pub const MAX_CONNECTIONS: u32 = 2 * MAX_CONNECTIONS_EACH_WAY;
/// Connections in their handshake, in each direction. Each costs a socket and a key exchange.
pub const MAX_PENDING_CONNECTIONS_EACH_WAY: u32 = 64;
/// Connections with one peer. A hole punch briefly needs a relayed one and two for each transport.
pub const MAX_CONNECTIONS_PER_PEER: u32 = 8;
/// Room kept under the limits on established connections, by closing the oldest that has no link,
/// so that idle or half-dead connections never lock out a new one.
pub const SPARE_CONNECTIONS: u32 = 2;

// Streams.

/// Streams on one connection: a link, libp2p's own protocols, and every circuit of a relay.
pub const MAX_STREAMS_PER_CONNECTION: usize = 64;
/// Inbound streams of a connection that are negotiating a protocol, and as many that wait to.
pub const MAX_NEGOTIATING_STREAMS: usize = 16;
/// Streams of a connection that are becoming a link: one opened by each end.
pub const MAX_GREETINGS_PER_CONNECTION: usize = 2;
/// How far the receive window of a busy stream grows: 80 MiB/s at a round trip of 100 ms.
pub const STREAM_WINDOW_BYTES: usize = 8 * MIB;
/// Unread data on one TCP or relayed connection. Yamux grants every stream 256 KiB, whatever we do.
pub const YAMUX_WINDOW_BYTES: usize = STREAM_WINDOW_BYTES + MAX_STREAMS_PER_CONNECTION * 256 * KIB;
/// Unread data on one QUIC connection: more than a stream's, so that a full link starves no ping.
pub const QUIC_WINDOW_BYTES: usize = STREAM_WINDOW_BYTES + 2 * MIB;
/// Payload of a yamux frame. With its 12-byte header it fills one of libp2p's Noise frames, so bulk
/// data costs one encryption and one write for each 63 KiB.
pub const YAMUX_FRAME_BYTES: usize = 65_535 - KIB - 12;

// Deadlines of the transport.

/// From a dial to its link: about eight round trips, some of them retransmitted.
pub const DIAL_TIMEOUT_SECS: u64 = 10;
/// How long a handshake holds a pending slot. Longer than a dial, which reports the time-out.
pub const HANDSHAKE_TIMEOUT_SECS: u64 = 12;
/// How long a connection without streams stays open, in case a look-up needs it again.
pub const IDLE_TIMEOUT_SECS: u64 = 10;
/// Silence after which QUIC gives a connection up: three of its keep-alives.
pub const QUIC_SILENCE_SECS: u64 = 15;
/// Between pings, which also keep NAT mappings alive.
pub const PING_INTERVAL_SECS: u64 = 5;
/// For a ping, which may queue behind bulk data. Two failures in a row close the connection.
pub const PING_TIMEOUT_SECS: u64 = 10;
/// For an orderly close, which a dead peer would otherwise hold up for many minutes.
pub const CLOSE_TIMEOUT_MILLIS: u64 = 1000;
/// Between ending a shunned peer's link and closing its connections, so that it can read why.
pub const PARTING_MILLIS: u64 = 250;
/// A second stream this soon after a link comes from a simultaneous dial, not from a reconnection.
pub const SIMULTANEOUS_MILLIS: u64 = 2000;
/// For a listener on every interface to report an address. A machine may have none yet.
pub const LISTEN_TIMEOUT_MILLIS: u64 = 2000;
/// Silence after which the listeners are taken to have reported every interface.
pub const LISTEN_SETTLE_MILLIS: u64 = 25;
/// Between checks of what is due: the resolution of every back-off and deadline.
pub const TICK_MILLIS: u64 = 200;

// Redialling.

/// The first back-off: nodes that start together should meet at once.
pub const FIRST_BACKOFF_MILLIS: u64 = 100;
/// The longest back-off, which bounds how long a healed partition goes unnoticed.
pub const MAX_BACKOFF_SECS: u64 = 15;
/// A link that lasted this long resets the back-off. A peer that hangs up at once does not.
pub const STABLE_LINK_MILLIS: u64 = 1000;
/// Failures in a row, about eight minutes' worth, after which a discovered peer counts as gone.
pub const GONE_AFTER_FAILURES: u32 = 48;
/// Extra wait between dials of a peer that is gone, unless the node has no neighbour at all.
pub const GONE_RETRY_SECS: u64 = 300;
/// Between replacements of one dialled neighbour, which join up a network that has split.
pub const ROTATION_SECS: u64 = 300;
/// The longest pause between Kademlia look-ups, and the longest that one may take.
pub const LOOKUP_SECS: u64 = 60;
/// Between mDNS queries, in case an announcement was lost.
pub const MDNS_QUERY_SECS: u64 = 20;

// Addresses.

/// Peers in the address book: enough that some outlive a long absence.
pub const MAX_BOOK_PEERS: usize = 256;
/// Addresses remembered for a peer: two transports on six interfaces.
pub const MAX_ADDRESSES_PER_PEER: usize = 12;
/// Binary length of an address from a peer: a long host name and a relay's id.
pub const MAX_ADDRESS_BYTES: usize = 384;
/// What is read of the address book: above the size of a full one.
pub const MAX_BOOK_BYTES: usize = 4 * MIB;
/// Between writes of a changing address book: all that a killed node can lose.
pub const BOOK_SAVE_MILLIS: u64 = 500;
/// Shunned peers. Identities are free, so past this the ban that ends soonest is forgotten.
pub const MAX_SHUNNED_PEERS: usize = 4096;
/// Addresses at which peers say that they see us. Peers can invent any number.
pub const MAX_OBSERVED_ADDRESSES: usize = 16;

// NAT and relays.

/// Before the first AutoNAT probe: time to meet a public peer.
pub const FIRST_NAT_PROBE_SECS: u64 = 3;
/// Between AutoNAT probes until several agree.
pub const NAT_PROBE_SECS: u64 = 15;
/// Between AutoNAT probes once they agree.
pub const NAT_REFRESH_SECS: u64 = 300;
/// Before a second hole punch. The first fails if an end has yet to learn its outer address.
pub const FIRST_PUNCH_RETRY_SECS: u64 = 2;
/// The longest pause between hole punches for a relayed link. Each costs the relay a circuit.
pub const MAX_PUNCH_RETRY_SECS: u64 = 300;
/// Relays on which an unreachable node reserves by itself: one, and one to spare.
pub const AUTOMATIC_RELAYS: usize = 2;
/// Clients of a relay server: half of its inbound connections.
pub const MAX_RELAY_RESERVATIONS: usize = 64;
/// Circuits through a relay server. They must fit on one connection if all lead to one client.
pub const MAX_RELAY_CIRCUITS: usize = MAX_STREAMS_PER_CONNECTION - 16;
/// Circuits of one peer through a relay server: its dialled neighbours and as many look-ups.
pub const MAX_RELAY_CIRCUITS_PER_PEER: usize = 2 * OUTBOUND_LINKS;
/// Circuits that one peer may ask for at once, refilled at one a second: above its rate of redials.
pub const RELAY_BURST_CIRCUITS: u32 = 64;
/// Data through one circuit: enough for a large first sync. The ends then dial again.
pub const MAX_CIRCUIT_BYTES: u64 = 64 * GIB;
/// Life of one circuit: enough for a large first sync on a slow line.
pub const MAX_CIRCUIT_SECS: u64 = 24 * 60 * 60;
