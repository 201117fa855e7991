//! The limits on connections, discovery and relays.

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;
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
/// Inbound streams of a connection that are negotiating a protocol. Further ones wait.
pub const MAX_NEGOTIATING_STREAMS: usize = 16;
/// Streams of a connection that are becoming a link: one opened by each end.
pub const MAX_GREETINGS_PER_CONNECTION: usize = 2;
/// How far the receive window of a busy stream grows: 80 MiB/s at a round trip of 100 ms.
pub const STREAM_WINDOW_BYTES: usize = 8 * MIB;
/// The windows of one TCP or relayed connection together. Yamux grants every stream 256 KiB.
pub const YAMUX_WINDOW_BYTES: usize = STREAM_WINDOW_BYTES + MAX_STREAMS_PER_CONNECTION * 256 * KIB;
/// What is encrypted as one record on a fast TCP or relayed connection: all that libp2p's Noise takes.
pub const LARGE_RECORD_BYTES: usize = 65_535 - KIB;
/// The same on any other. At 16 kbit/s one arrives every two seconds.
pub const SMALL_RECORD_BYTES: usize = 4 * KIB;

// The memory of connections.

/// Streams that a peer may always have open on a connection: a link, and libp2p's own protocols.
pub const OWN_STREAMS: usize = 6;
/// Further inbound streams, such as circuits, on all connections together. Each may hold 32 KiB.
pub const SHARED_STREAMS: usize = 256;
/// Unread data that a TCP or relayed connection may always hold: one large record.
pub const OWN_UNREAD_BYTES: usize = 64 * KIB;
/// Further unread data on all of them together. A connection that gets none is not read for now.
pub const SHARED_UNREAD_BYTES: usize = 16 * MIB;
/// The window with which a QUIC connection starts, in each direction.
pub const OWN_QUIC_WINDOW_BYTES: usize = 128 * KIB;
/// What the windows of all QUIC connections together may grow by.
pub const SHARED_QUIC_WINDOW_BYTES: usize = 24 * MIB;

// Deadlines of the transport.

/// From a dial to its link: about eight round trips, some of them retransmitted.
pub const DIAL_TIMEOUT_SECS: u64 = 10;
/// How long a handshake holds a pending slot. Longer than a dial, which reports the time-out.
pub const HANDSHAKE_TIMEOUT_SECS: u64 = 12;
/// How long a connection without streams stays open, in case a look-up needs it again.
pub const IDLE_TIMEOUT_SECS: u64 = 10;
/// Time without a single byte after which a TCP or relayed connection is given up.
pub const SILENCE_SECS: u64 = 30;
/// How long a connection may go unread for lack of room. Two that wait on each other would for ever.
pub const PAUSE_SECS: u64 = 300;
/// Silence after which QUIC gives a connection up: three of its keep-alives.
pub const QUIC_SILENCE_SECS: u64 = 15;
/// Between pings, which also keep NAT mappings alive.
pub const PING_INTERVAL_SECS: u64 = 5;
/// After this a ping is sent anew. A late one closes nothing, since it may queue behind bulk data.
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

/// For the system's resolver: time to give up on one name server, and still within a dial's deadline.
pub const RESOLVE_TIMEOUT_SECS: u64 = 8;
/// Names that are being resolved at once. Each takes a thread.
pub const MAX_NAME_LOOKUPS: usize = 32;
/// The head start of one of a name's addresses over the next.
pub const NEXT_ADDRESS_MILLIS: u64 = 250;
/// The peers in a Kademlia reply, with their addresses. Other nodes read at most 16 KiB.
pub const LOOKUP_REPLY_BYTES: usize = 15 * KIB;
/// Our own addresses in an identify message, or in a relay's answer. Other nodes read at most 4 KiB.
pub const IDENTIFY_ADDRESS_BYTES: usize = 2 * KIB;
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
/// Life of a reservation. A client renews it before then.
pub const RESERVATION_SECS: u64 = 60 * 60;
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
