//! Threads, the instruction set and interruption, passed explicitly to all that computes.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::require;
use crate::{Error, Result, SimdLevel};

const MOST_THREADS: usize = 4096;
const LEAST_SHARED: usize = 1 << 17;
const KEPT_POOLS: usize = 4;
const HAS_RUN: &str = "the work has run by the time that its runtime returns";
const POLL: Duration = Duration::from_millis(50);

/// Where the work runs. No result depends on it, down to the last bit.
///
/// ```
/// let runtime = twinart::Runtime::new(2)?;
/// assert_eq!(runtime.threads(), 2);
/// # Ok::<(), twinart::Error>(())
/// ```
#[derive(Clone)]
pub struct Runtime {
    pool: Option<Arc<ThreadPool>>,
    pub(crate) simd: SimdLevel,
    watch: Option<Arc<Watch>>,
}

struct Watch {
    ask: Box<dyn Fn() -> bool + Send + Sync>,
    owner: ThreadId,
    asked: Mutex<Instant>,
    stopped: AtomicBool,
}

/// A pool of this process. rayon's global pool would hang in a forked child, whose threads are gone.
fn pool(threads: usize) -> Result<Arc<ThreadPool>> {
    static POOLS: Mutex<Vec<(u32, Arc<ThreadPool>)>> = Mutex::new(Vec::new());
    let build = || {
        let builder = ThreadPoolBuilder::new().num_threads(threads).thread_name(|i| format!("twinart-{i}"));
        builder.build().map(Arc::new).map_err(|error| Error::Threads(error.to_string()))
    };
    // A fork can copy the lock in its held state, so never wait for it.
    let Ok(mut pools) = POOLS.try_lock() else { return build() };
    let process = std::process::id();
    // Dropping an inherited pool would signal threads that do not exist here.
    pools.extract_if(.., |(owner, _)| *owner != process).for_each(std::mem::forget);
    if let Some((_, pool)) = pools.iter().find(|(_, pool)| pool.current_num_threads() == threads) {
        return Ok(pool.clone());
    }
    if pools.len() == KEPT_POOLS {
        pools.remove(0);
    }
    let pool = build()?;
    pools.push((process, pool.clone()));
    Ok(pool)
}

impl Runtime {
    /// Runs on `threads` threads, at the level of [`SimdLevel::from_env`]. One thread is the caller's own.
    ///
    /// After a fork, make a new runtime in the child.
    pub fn new(threads: usize) -> Result<Self> {
        require((1..=MOST_THREADS).contains(&threads), || {
            format!("threads must be from 1 to {MOST_THREADS}, not {threads}")
        })?;
        let pool = (threads > 1).then(|| pool(threads)).transpose()?;
        Ok(Self { pool, simd: SimdLevel::from_env()?, watch: None })
    }

    /// Runs on every core that this process may use.
    pub fn all_cores() -> Result<Self> {
        Self::new(thread::available_parallelism().map_or(1, usize::from))
    }

    /// The same runtime on another instruction set.
    pub fn with_simd(self, simd: SimdLevel) -> Self {
        Self { simd, ..self }
    }

    /// Calls `should_stop` on the present thread about every 50 ms while work is running. Once it returns
    /// true, the work ends with [`Error::Interrupted`] and leaves its iterates part-way through a sweep.
    pub fn interruptible(self, should_stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        let watch = Watch {
            ask: Box::new(should_stop),
            owner: thread::current().id(),
            asked: Mutex::new(Instant::now()),
            stopped: AtomicBool::new(false),
        };
        Self { watch: Some(Arc::new(watch)), ..self }
    }

    /// The number of threads.
    pub fn threads(&self) -> usize {
        self.pool.as_ref().map_or(1, |pool| pool.current_num_threads())
    }

    /// Fails once an interruption was asked for. Long loops call this.
    pub fn check(&self) -> Result<()> {
        let Some(watch) = &self.watch else { return Ok(()) };
        if thread::current().id() == watch.owner
            && let Ok(mut asked) = watch.asked.try_lock()
            && asked.elapsed() >= POLL
            && !watch.stopped.load(Relaxed)
        {
            watch.stopped.store((watch.ask)(), Relaxed);
            *asked = Instant::now();
        }
        if watch.stopped.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// This runtime, kept to the calling thread unless `worthwhile`.
    pub(crate) fn parallel_if(&self, worthwhile: bool) -> Self {
        Self { pool: self.pool.clone().filter(|_| worthwhile), simd: self.simd, watch: self.watch.clone() }
    }

    /// This runtime, kept to the calling thread if so few multiply-adds would be done before another had woken.
    pub(crate) fn parallel_for(&self, multiply_adds: usize) -> Self {
        self.parallel_if(multiply_adds >= LEAST_SHARED)
    }

    /// Runs `work` in the pool, so that its joins are cheap, and watches for interruption meanwhile.
    pub(crate) fn enter<R: Send>(&self, work: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        let mut task = Task::new(work);
        self.enter_with(&mut || task.run());
        task.outcome()
    }

    pub(crate) fn join<A: Send, B: Send>(&self, a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B + Send) -> (A, B) {
        let (mut a, mut b) = (Task::new(a), Task::new(b));
        self.join_with(&mut || a.run(), &mut || b.run());
        (a.outcome(), b.outcome())
    }

    /// The runtime for each of `tasks` that run side by side: they split further only if threads are left over.
    pub(crate) fn within(&self, tasks: usize) -> Self {
        self.parallel_if(tasks < self.threads())
    }

    /// Maps `items` in parallel, keeping their order.
    pub(crate) fn map<I: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        work: impl Fn(I) -> Result<R> + Send + Sync,
    ) -> Result<Vec<R>> {
        let mut slots = Vec::new();
        for item in items {
            slots.push(Mutex::new((Some(item), None)));
        }
        self.all_with(0..slots.len(), &|index| {
            if let Ok(mut slot) = slots[index].lock() {
                slot.1 = slot.0.take().map(|item| self.check().and_then(|()| work(item)));
            }
        });
        let mut results = Vec::with_capacity(slots.len());
        for slot in &mut slots {
            results.push(slot.get_mut().ok().and_then(|slot| slot.1.take()).expect(HAS_RUN)?);
        }
        Ok(results)
    }

    pub(crate) fn each<I: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        work: impl Fn(I) -> Result<()> + Send + Sync,
    ) -> Result<()> {
        self.map(items, work).map(drop)
    }
}

/// Work behind a pointer, so that rayon's machinery is compiled once, and not for every closure.
type Work<'a> = &'a mut (dyn FnMut() + Send);

impl Runtime {
    fn enter_with(&self, work: Work) {
        let Some(pool) = self.pool.as_ref().filter(|pool| pool.current_thread_index().is_none()) else {
            return work();
        };
        pool.in_place_scope(|scope| {
            // The channel closes when the work ends, also by a panic, which the scope passes on.
            let (sender, receiver) = mpsc::channel::<()>();
            scope.spawn(move |_| {
                work();
                drop(sender);
            });
            while receiver.recv_timeout(POLL) == Err(mpsc::RecvTimeoutError::Timeout) {
                // The workers see the outcome in their own checks.
                let _ = self.check();
            }
        });
    }

    fn join_with(&self, a: Work, b: Work) {
        match &self.pool {
            Some(pool) => pool.join(a, b),
            None => (a(), b()),
        };
    }

    fn all_with(&self, indices: Range<usize>, work: &(dyn Fn(usize) + Sync)) {
        if self.pool.is_none() || indices.len() < 2 {
            return indices.for_each(work);
        }
        let middle = indices.start + indices.len() / 2;
        let mut first = || self.all_with(indices.start..middle, work);
        let mut second = || self.all_with(middle..indices.end, work);
        self.enter_with(&mut || self.join_with(&mut first, &mut second));
    }
}

/// A closure, and then its result.
struct Task<F, R> {
    work: Option<F>,
    outcome: Option<R>,
}

impl<F: FnOnce() -> R, R> Task<F, R> {
    fn new(work: F) -> Self {
        Self { work: Some(work), outcome: None }
    }

    fn run(&mut self) {
        self.outcome = self.work.take().map(|work| work());
    }

    fn outcome(self) -> R {
        self.outcome.expect(HAS_RUN)
    }
}
