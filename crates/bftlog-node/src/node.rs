//! Starts the parts of a node in order, and stops them in order.

use std::{future::Future, sync::Arc, thread};

use bftlog_core::{Network, Verifier};
use bftlog_net::{Identity, Multiaddr, Net};
use futures::future::OptionFuture;
use prometheus_client::registry::Registry;
use tokio::{
    net::TcpListener,
    sync::{mpsc, oneshot},
    task::{JoinHandle, JoinSet, spawn_blocking},
};
use tokio_util::sync::CancellationToken;

use crate::{
    Config, Error, Home,
    address::multiaddrs,
    config::DEFAULT_PORT,
    control::{Context, ControlSocket, HttpServer, StopRequest},
    engine::{Durable, Engine, EngineHandle, Input},
    home::Lock,
    keys,
    limits::MAX_CONTROL_CLIENTS,
    link::Links,
    metrics::Metrics,
    monitoring, policy, refill, urgency,
};

/// A running node. Dropping it starts a shutdown; [`stop`](Self::stop) also waits for the end.
#[derive(Debug)]
pub struct Node {
    stop: oneshot::Sender<()>,
    supervisor: JoinHandle<Result<(), Error>>,
    shutting_down: CancellationToken,
}

struct Running {
    lock: Lock,
    net: Net,
    engine: EngineHandle,
    /// Closed without a value if the engine has panicked.
    engine_ended: oneshot::Receiver<()>,
    control: ControlSocket,
    http: Option<HttpServer>,
    context: Arc<Context>,
    stop_requests: mpsc::Receiver<StopRequest>,
    tasks: JoinSet<()>,
}

impl Node {
    /// Starts a node on the current tokio runtime, creating its home on first use.
    ///
    /// When this returns, the node listens and its control socket answers.
    pub async fn start(home: &Home, mut config: Config) -> Result<Self, Error> {
        config.check().map_err(Error::Invalid)?;
        let verifier = Verifier::new(Network::new(&config.network));
        let verifier = Arc::new(verifier.pausing_with(urgency::yield_to_clients));
        let (opening, settings) = (home.clone(), config.clone());
        let open = move || {
            opening.check()?;
            let lock = opening.lock()?;
            Ok::<_, Error>((
                Durable::open(&opening, &settings)?,
                keys::load_or_generate_identity(&opening)?,
                lock,
            ))
        };
        let (disk, identity, lock) = spawn_blocking(open).await.map_err(|_| Error::Internal)??;

        let scrapes = match config.metrics {
            Some(address) => Some(TcpListener::bind(address).await.map_err(|error| {
                Error::Invalid(format!(
                    "cannot serve metrics on {address}: {error}; choose another address"
                ))
            })?),
            None => None,
        };
        let (stops, stop_requests) = mpsc::channel(MAX_CONTROL_CLIENTS);
        let http = HttpServer::bind(home, &mut config, stops.clone()).await?;
        let mut registry = Registry::default();
        let metrics = Arc::new(Metrics::register(&mut registry));
        let peer_id = identity.peer_id().to_string();
        let mut net_config = net_config(home, &config, identity);
        net_config.allow = policy::allow_list(&disk.overrides.over(&config));
        let (net, links) = bftlog_net::start(net_config, &mut registry).await?;
        let control = ControlSocket::bind(home, config.control_access, stops)?;

        let (handle, inbox) = EngineHandle::new(&disk.store, metrics.engine_queue.clone());
        let serving =
            Links::new(Arc::new(handle.clone()), Arc::clone(&verifier), Arc::clone(&metrics));
        let serving = serving.map_err(|_| Error::Internal)?;
        let mut engine = Engine::new(disk, config, net.clone(), peer_id, Arc::clone(&metrics));
        refill::start(&mut engine, &handle, &verifier);
        let status = engine.status();
        tracing::info!(author = %status.author, network = ?status.network, home = ?home.path(), "node started");
        status.listen.iter().for_each(|address| tracing::info!("listening on {address}"));
        let (ended, engine_ended) = oneshot::channel();
        let run = move || {
            engine.run(&inbox);
            drop(inbox);
            _ = ended.send(());
        };
        thread::Builder::new().name("engine".into()).spawn(run).map_err(|_| Error::Internal)?;

        let mut tasks = JoinSet::new();
        tasks.spawn(serving.serve(links));
        if let Some(listener) = scrapes {
            listener
                .local_addr()
                .iter()
                .for_each(|it| tracing::info!("serving metrics on http://{it}/metrics"));
            tasks.spawn(monitoring::serve(listener, registry, handle.clone()));
        }
        let context = Context::new(handle.clone(), net.clone(), verifier);
        let running = Running {
            lock,
            net,
            engine: handle,
            engine_ended,
            control,
            http,
            context,
            stop_requests,
            tasks,
        };
        let (stop, stopping) = oneshot::channel();
        let shutting_down = CancellationToken::new();
        let supervisor = tokio::spawn(running.supervise(stopping, shutting_down.clone()));
        Ok(Self { stop, supervisor, shutting_down })
    }

    /// Completes when a shutdown begins, whatever has caused it.
    #[doc(hidden)]
    pub fn shutting_down(&self) -> impl Future<Output = ()> + use<> {
        self.shutting_down.clone().cancelled_owned()
    }

    /// Runs until `signal` completes or a client asks the node to stop, and shuts down cleanly.
    pub async fn run_until(mut self, signal: impl Future<Output = ()>) -> Result<(), Error> {
        let ended = tokio::select! {
            ended = &mut self.supervisor => ended,
            () = signal => {
                drop(self.stop);
                self.supervisor.await
            }
        };
        ended.map_err(|_| Error::Internal)?
    }

    /// Shuts down, and returns once the home is free.
    pub async fn stop(self) -> Result<(), Error> {
        self.run_until(async {}).await
    }
}

impl Running {
    async fn supervise(
        mut self,
        stopping: oneshot::Receiver<()>,
        shutting_down: CancellationToken,
    ) -> Result<(), Error> {
        let announcement = shutting_down.drop_guard();
        let (mut first_request, mut has_failed) = (None, false);
        tokio::select! {
            _ = stopping => {}
            request = self.stop_requests.recv() => first_request = request,
            _ = &mut self.engine_ended => has_failed = true,
            () = self.control.serve(&self.context) => {}
            Some(()) = OptionFuture::from(self.http.as_mut().map(|it| it.serve(&self.context))) => {}
        }
        drop(announcement);
        let (end_clients, http) = (self.control.close(), self.http.map(HttpServer::close));
        self.tasks.shutdown().await;
        self.engine.send(Input::Stop);
        self.net.shutdown().await;
        has_failed = has_failed || self.engine_ended.await.is_err();
        _ = spawn_blocking(end_clients).await;
        if let Some(http) = &http {
            http.end_requests().await;
        }
        drop(self.lock);
        if has_failed {
            return Err(Error::Internal);
        }
        tracing::info!("node stopped");
        let later_requests = std::iter::from_fn(|| self.stop_requests.try_recv().ok());
        first_request.into_iter().chain(later_requests).for_each(StopRequest::answer);
        if let Some(http) = http {
            http.hang_up().await;
        }
        Ok(())
    }
}

fn net_config(home: &Home, config: &Config, identity: Identity) -> bftlog_net::Config {
    let mut net = bftlog_net::Config::new(identity, &config.network);
    match &config.listen {
        Some(listen) => net.listen = multiaddrs(listen),
        None => {
            let [usual, ..] = default_listeners(DEFAULT_PORT);
            let port = if bftlog_net::check_listen(&usual).is_ok() { DEFAULT_PORT } else { 0 };
            let [required, optional @ ..] = default_listeners(port);
            (net.listen, net.optional_listen) = (vec![required], optional.into());
        }
    }
    net.bootstrap = multiaddrs(&config.bootstrap);
    net.external = multiaddrs(&config.external);
    net.relays = multiaddrs(&config.relays);
    (net.discovery, net.mdns, net.relay_server) =
        (config.discovery, config.mdns, config.relay_server);
    net.address_book = Some(home.join("peers.json"));
    net
}

/// TCP over IPv4, and then what a machine may lack.
pub(crate) fn default_listeners(port: u16) -> [Multiaddr; 4] {
    let (tcp, quic) = (format!("tcp/{port}"), format!("udp/{port}/quic-v1"));
    [("ip4/0.0.0.0", &tcp), ("ip6/::", &tcp), ("ip4/0.0.0.0", &quic), ("ip6/::", &quic)].map(
        |(host, transport)| format!("/{host}/{transport}").parse().expect("these are addresses"),
    )
}
