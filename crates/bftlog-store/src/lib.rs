//! Durable storage of bftlog messages and frontiers in sled.
