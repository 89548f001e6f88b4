//! The sans-IO core, on a simulated clock. Each timer is tried a millisecond early, and on time.

mod browse;
mod bursts;
mod client;
mod client_scripted;
mod discovery;
mod llq_client;
mod llq_server;
mod pins;
mod polling;
mod push;
mod rate;
mod relay;
mod server;
mod server_limits;
mod session;
mod wire;
mod zone;
