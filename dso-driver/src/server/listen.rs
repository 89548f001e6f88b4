//! Binding a server's addresses.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};

use dso_core::Transport;
use socket2::{Domain, Socket, Type};

use super::{StartError, datagram};

/// The system lowers it to its own limit.
const BACKLOG: i32 = 65_535;
/// How often to let the system pick a TCP port, in the hope that it is free for UDP too.
const PORT_TRIES: usize = 32;
/// Linux spreads the datagrams over the sockets that share a port, and keeps each client on one of them.
const SHARES_PORTS: bool = cfg!(target_os = "linux");

/// One worker's sockets. The first worker has all the listeners, and deals their connections out.
#[derive(Default)]
pub(super) struct Sockets {
    pub(super) listeners: Vec<(TcpListener, Transport)>,
    pub(super) datagrams: Vec<UdpSocket>,
}

impl Sockets {
    pub(super) fn bind(wanted: &[(SocketAddr, Transport)], workers: usize) -> Result<Vec<Self>, StartError> {
        let mut all: Vec<_> = (0..workers).map(|_| Self::default()).collect();
        for &(address, transport) in wanted {
            // [::] takes IPv4 too, unless that is listened for apart.
            let only_v6 = wanted.iter().any(|(other, _)| other.is_ipv4() && other.port() == address.port());
            let copies = match transport {
                Transport::Tls => 0,
                _ if SHARES_PORTS => workers,
                _ => 1,
            };
            let mut tries = (0..PORT_TRIES).map(|_| bind_both(address, only_v6, copies));
            let retry = |error: &io::Error| address.port() == 0 && error.kind() == ErrorKind::AddrInUse;
            let bound = tries.find(|bound| !bound.as_ref().is_err_and(retry));
            let (listener, datagrams) = bound
                .unwrap_or_else(|| Err(ErrorKind::AddrInUse.into()))
                .map_err(|error| StartError::Listen { address, error })?;
            all[0].listeners.push((listener, transport));
            all.iter_mut().zip(datagrams).for_each(|(sockets, socket)| sockets.datagrams.push(socket));
        }
        Ok(all)
    }

    pub(super) fn addresses(&self, wanted: Transport) -> io::Result<Vec<SocketAddr>> {
        let listeners = self.listeners.iter().filter(|(_, transport)| *transport == wanted);
        listeners.map(|(listener, _)| listener.local_addr()).collect()
    }
}

pub(crate) fn listen(address: SocketAddr, only_v6: bool) -> io::Result<TcpListener> {
    let socket = open(address, Type::STREAM, only_v6)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

fn bind_both(address: SocketAddr, only_v6: bool, copies: usize) -> io::Result<(TcpListener, Vec<UdpSocket>)> {
    let listener = listen(address, only_v6)?;
    let address = listener.local_addr()?;

    let bind_datagrams = |shared: bool| {
        let socket = open(address, Type::DGRAM, only_v6)?;
        socket.set_reuse_port(shared)?;
        socket.bind(&address.into())?;
        datagram::prepare(socket.into())
    };
    // Sharing the port among the workers must not hide that another program has it.
    if copies > 1 {
        bind_datagrams(false)?;
    }
    Ok((listener, (0..copies).map(|_| bind_datagrams(copies > 1)).collect::<io::Result<_>>()?))
}

fn open(address: SocketAddr, kind: Type, only_v6: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(only_v6)?;
    }
    Ok(socket)
}
