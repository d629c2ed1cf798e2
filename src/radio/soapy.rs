//! The binding to SoapySDR's C interface, ABI 0.8. All of the radio's `unsafe` is here.

use std::ffi::{CStr, CString, c_char, c_int, c_long, c_longlong, c_void};
use std::ptr::null;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use libloading::Library;

use crate::dsp::C32;
use crate::error::{Error, Result, failed, usage};

const ABI: &str = "0.8";
const NAMES: [&str; 8] = [
    "libSoapySDR.so.0.8",
    // Builds from source have these names.
    "libSoapySDR.so.0.8-3",
    "libSoapySDR.so.0.8-2",
    "libSoapySDR.so",
    "libSoapySDR.dylib",
    "/opt/homebrew/lib/libSoapySDR.dylib",
    "/usr/local/lib/libSoapySDR.dylib",
    "SoapySDR.dll",
];
const INSTALL: &str = "install SoapySDR 0.8 and your radio's module (Debian and Ubuntu: apt install soapysdr-tools soapysdr-module-hackrf, or another; macOS: brew install soapysdr), or set LOWCREST_SOAPY_LIBRARY to the library's path";

const END_ABRUPT: c_int = 1 << 3;
const HAS_TIME: c_int = 1 << 2;
const END_BURST: c_int = 1 << 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Transmit = 0,
    Receive = 1,
}

/// What a stream call gives in place of samples.
#[derive(Debug, Clone, PartialEq)]
pub enum Fault {
    Timeout,
    Overflow,
    Underflow,
    NotSupported,
    /// A packet was damaged, or came too late.
    Packet,
    Other(String),
}

#[derive(Debug, Clone, Copy)]
#[repr(C)]
pub struct Range {
    pub low: f64,
    pub high: f64,
    step: f64,
}

#[repr(C)]
struct Kwargs {
    size: usize,
    keys: *mut *mut c_char,
    values: *mut *mut c_char,
}

type Handle = *mut c_void;

macro_rules! api {
    ($($field:ident = $symbol:literal: fn($($argument:ty),*) $(-> $result:ty)?;)*) => {
        struct Api {
            $($field: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
        }

        impl Api {
            fn find(library: &'static Library) -> std::result::Result<Self, libloading::Error> {
                // SAFETY: each type is its function's declaration in the headers of this ABI, and the library is
                // never unloaded.
                unsafe { Ok(Self { $($field: *library.get($symbol.as_bytes())?,)* }) }
            }
        }
    };
}

api! {
    free = "SoapySDR_free": fn(*mut c_void);
    error_text = "SoapySDR_errToStr": fn(c_int) -> *const c_char;
    clear_strings = "SoapySDRStrings_clear": fn(*mut *mut *mut c_char, usize);
    clear_list = "SoapySDRKwargsList_clear": fn(*mut Kwargs, usize);
    last_error = "SoapySDRDevice_lastError": fn() -> *const c_char;
    enumerate = "SoapySDRDevice_enumerateStrArgs": fn(*const c_char, *mut usize) -> *mut Kwargs;
    make = "SoapySDRDevice_makeStrArgs": fn(*const c_char) -> Handle;
    unmake = "SoapySDRDevice_unmake": fn(Handle) -> c_int;
    driver = "SoapySDRDevice_getDriverKey": fn(Handle) -> *mut c_char;
    has_agc = "SoapySDRDevice_hasGainMode": fn(Handle, c_int, usize) -> bool;
    set_agc = "SoapySDRDevice_setGainMode": fn(Handle, c_int, usize, bool) -> c_int;
        has_time = "SoapySDRDevice_hasHardwareTime": fn(Handle, *const c_char) -> bool;
    time = "SoapySDRDevice_getHardwareTime": fn(Handle, *const c_char) -> c_longlong;
    channels = "SoapySDRDevice_getNumChannels": fn(Handle, c_int) -> usize;
    antennas = "SoapySDRDevice_listAntennas": fn(Handle, c_int, usize, *mut usize) -> *mut *mut c_char;
    set_antenna = "SoapySDRDevice_setAntenna": fn(Handle, c_int, usize, *const c_char) -> c_int;
    antenna = "SoapySDRDevice_getAntenna": fn(Handle, c_int, usize) -> *mut c_char;
    set_gain = "SoapySDRDevice_setGain": fn(Handle, c_int, usize, f64) -> c_int;
    gain = "SoapySDRDevice_getGain": fn(Handle, c_int, usize) -> f64;
    gain_range = "SoapySDRDevice_getGainRange": fn(Handle, c_int, usize) -> Range;
    set_frequency = "SoapySDRDevice_setFrequency": fn(Handle, c_int, usize, f64, *const Kwargs) -> c_int;
    frequency = "SoapySDRDevice_getFrequency": fn(Handle, c_int, usize) -> f64;
    frequency_ranges = "SoapySDRDevice_getFrequencyRange": fn(Handle, c_int, usize, *mut usize) -> *mut Range;
    set_rate = "SoapySDRDevice_setSampleRate": fn(Handle, c_int, usize, f64) -> c_int;
    rate = "SoapySDRDevice_getSampleRate": fn(Handle, c_int, usize) -> f64;
    rate_ranges = "SoapySDRDevice_getSampleRateRange": fn(Handle, c_int, usize, *mut usize) -> *mut Range;
    set_bandwidth = "SoapySDRDevice_setBandwidth": fn(Handle, c_int, usize, f64) -> c_int;
    bandwidth = "SoapySDRDevice_getBandwidth": fn(Handle, c_int, usize) -> f64;
    bandwidth_ranges = "SoapySDRDevice_getBandwidthRange": fn(Handle, c_int, usize, *mut usize) -> *mut Range;
    setup_stream = "SoapySDRDevice_setupStream": fn(Handle, c_int, *const c_char, *const usize, usize, *const Kwargs) -> Handle;
    close_stream = "SoapySDRDevice_closeStream": fn(Handle, Handle) -> c_int;
    packet = "SoapySDRDevice_getStreamMTU": fn(Handle, Handle) -> usize;
    activate = "SoapySDRDevice_activateStream": fn(Handle, Handle, c_int, c_longlong, usize) -> c_int;
    deactivate = "SoapySDRDevice_deactivateStream": fn(Handle, Handle, c_int, c_longlong) -> c_int;
    read = "SoapySDRDevice_readStream": fn(Handle, Handle, *const *mut c_void, usize, *mut c_int, *mut c_longlong, c_long) -> c_int;
    write = "SoapySDRDevice_writeStream": fn(Handle, Handle, *const *const c_void, usize, *mut c_int, c_longlong, c_long) -> c_int;
    status = "SoapySDRDevice_readStreamStatus": fn(Handle, Handle, *mut usize, *mut c_int, *mut c_longlong, c_long) -> c_int;
}

/// # Safety
/// `pointer` is null, or a C string.
unsafe fn text(pointer: *const c_char) -> String {
    // SAFETY: the caller's promise.
    if pointer.is_null() {
        String::new()
    } else {
        unsafe { CStr::from_ptr(pointer) }
            .to_string_lossy()
            .into_owned()
    }
}

/// # Safety
/// `pointer` is null, or points to `len` values that outlive the slice.
unsafe fn items<'a, T>(pointer: *const T, len: usize) -> &'a [T] {
    // SAFETY: the caller's promise.
    if pointer.is_null() {
        &[]
    } else {
        unsafe { std::slice::from_raw_parts(pointer, len) }
    }
}

fn c_string(text: &str) -> Result<CString> {
    CString::new(text).map_err(|_| usage!("`{}` holds a NUL", text.escape_debug()))
}

fn load() -> Result<Api> {
    let chosen = std::env::var("LOWCREST_SOAPY_LIBRARY").ok();
    let names = chosen.as_deref().map_or(NAMES.into(), |name| vec![name]);
    let mut reasons = Vec::new();
    let library = names.iter().find_map(|name| {
        // SAFETY: loading runs the library's initialisers, which in SoapySDR touch only its own state.
        let loaded = unsafe { Library::new(*name) };
        loaded
            .map_err(|error| reasons.push(format!("{:#}", anyhow::Error::new(error))))
            .ok()
    });
    let library: &Library = Box::leak(Box::new(library.ok_or_else(|| {
        // A file that is there and does not load says more than those that are missing.
        let is_missing =
            |(reason, name): &(&String, &&str)| reason.contains(&format!("{name}: cannot open"));
        match reasons.iter().zip(&names).find(|pair| !is_missing(pair)) {
            Some((reason, _)) => failed!("SoapySDR could not be loaded ({reason}): {INSTALL}"),
            None => failed!("SoapySDR was not found ({}): {INSTALL}", names[0]),
        }
    })?));
    let unusable = |error: libloading::Error| {
        failed!("the SoapySDR library is not usable ({error}): {INSTALL}")
    };
    // SAFETY: this function is the same in every ABI, and gives a static string.
    let abi = unsafe {
        text(library
            .get::<unsafe extern "C" fn() -> *const c_char>(b"SoapySDR_getABIVersion")
            .map_err(unusable)?())
    };
    if abi.split('-').next() != Some(ABI) {
        return Err(failed!(
            "this SoapySDR has ABI {abi}, and {ABI} is needed: {INSTALL}"
        ));
    }
    Api::find(library).map_err(unusable)
}

fn api() -> Result<&'static Api> {
    static API: OnceLock<Result<Api>> = OnceLock::new();
    API.get_or_init(load).as_ref().map_err(Error::clone)
}

impl Api {
    fn cause(&self) -> String {
        // SAFETY: it gives this thread's last error, as a C string.
        unsafe { text((self.last_error)()) }
    }

    fn check(&self, status: c_int, doing: &str) -> Result<()> {
        self.outcome(status)
            .map(drop)
            .map_err(|fault| failed!("the radio failed in {doing}: {fault}"))
    }

    fn outcome(&self, status: c_int) -> std::result::Result<usize, Fault> {
        // The C wrapper turns an exception into a plain status, and leaves its message until the next call.
        let cause = if status < 0 {
            self.cause()
        } else {
            String::new()
        };
        Err(match status {
            0.. => return Ok(status as usize),
            _ if !cause.is_empty() => Fault::Other(cause),
            -1 => Fault::Timeout,
            -3 | -6 => Fault::Packet,
            -4 => Fault::Overflow,
            -5 => Fault::NotSupported,
            -7 => Fault::Underflow,
            // SAFETY: it gives a static string for any number.
            _ => Fault::Other(unsafe { text((self.error_text)(status)) }),
        })
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Self::Other(cause) = self {
            f.write_str(cause)
        } else {
            write!(f, "{self:?}")
        }
    }
}

/// The keys and values of each device that matches `filter`.
pub fn enumerate(filter: &str) -> Result<Vec<Vec<(String, String)>>> {
    let api = api()?;
    let filter = c_string(filter)?;
    let mut len = 0;
    // SAFETY: the list has `len` entries of `size` C strings each, and is freed once, after it is copied.
    unsafe {
        let list = (api.enumerate)(filter.as_ptr(), &mut len);
        let pairs = |found: &Kwargs| {
            items(found.keys, found.size)
                .iter()
                .zip(items(found.values, found.size))
                .map(|(&key, &value)| (text(key), text(value)))
                .collect()
        };
        let found = items(list, len).iter().map(pairs).collect();
        (api.clear_list)(list, len);
        Ok(found)
    }
}

/// A number that can be set on a channel.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Knob {
    Rate,
    Frequency,
    Bandwidth,
    Gain,
}

/// One direction of one channel of an open device.
pub struct Device {
    api: &'static Api,
    handle: Handle,
    direction: c_int,
    channel: usize,
}

// SAFETY: SoapySDR lets one thread tune a device while another streams. `Radio` lets only one tune at a time,
// and a `Stream` is used through `&mut`.
unsafe impl Send for Device {}
// SAFETY: as above.
unsafe impl Sync for Device {}

impl Device {
    pub fn open(arguments: &str, direction: Direction, channel: usize) -> Result<Self> {
        let api = api()?;
        let c_arguments = c_string(arguments)?;
        // SAFETY: the argument is a C string.
        let handle = unsafe { (api.make)(c_arguments.as_ptr()) };
        if handle.is_null() {
            return Err(failed!(
                "the device `{arguments}` could not be opened ({}); `lowcrest devices` lists those that are there",
                api.cause()
            ));
        }
        let device = Self {
            api,
            handle,
            direction: direction as c_int,
            channel,
        };
        // SAFETY: the handle is open until `drop`, here and in every method below.
        match unsafe { (api.channels)(handle, device.direction) } {
            0 => Err(failed!(
                "the device `{arguments}` cannot {}",
                format!("{direction:?}").to_lowercase()
            )),
            count if channel >= count => Err(usage!(
                "there is no channel {channel}: the device has {count}, numbered from 0"
            )),
            _ => Ok(device),
        }
    }

    pub fn ranges(&self, knob: Knob) -> Vec<Range> {
        let &Self {
            api,
            handle,
            direction,
            channel,
        } = self;
        let mut len = 0;
        let list = match knob {
            // SAFETY: an open handle.
            Knob::Gain => return vec![unsafe { (api.gain_range)(handle, direction, channel) }],
            Knob::Rate => api.rate_ranges,
            Knob::Frequency => api.frequency_ranges,
            Knob::Bandwidth => api.bandwidth_ranges,
        };
        // SAFETY: an open handle; the list has `len` entries, and is freed once, after it is copied.
        unsafe {
            let list = list(handle, direction, channel, &mut len);
            let ranges = items(list, len).to_vec();
            (api.free)(list.cast());
            ranges
        }
    }

    pub fn set(&self, knob: Knob, value: f64) -> Result<()> {
        let &Self {
            api,
            handle,
            direction,
            channel,
        } = self;
        // SAFETY: an open handle; null stands for no further arguments.
        let status = unsafe {
            match knob {
                Knob::Rate => (api.set_rate)(handle, direction, channel, value),
                Knob::Frequency => (api.set_frequency)(handle, direction, channel, value, null()),
                Knob::Bandwidth => (api.set_bandwidth)(handle, direction, channel, value),
                Knob::Gain => (api.set_gain)(handle, direction, channel, value),
            }
        };
        api.check(status, &format!("setting the {knob:?}").to_lowercase())
    }

    pub fn get(&self, knob: Knob) -> f64 {
        let get = match knob {
            Knob::Rate => self.api.rate,
            Knob::Frequency => self.api.frequency,
            Knob::Bandwidth => self.api.bandwidth,
            Knob::Gain => self.api.gain,
        };
        // SAFETY: an open handle.
        unsafe { get(self.handle, self.direction, self.channel) }
    }

    pub fn antennas(&self) -> Vec<String> {
        let mut len = 0;
        // SAFETY: an open handle; the list has `len` C strings, and is freed once, after it is copied.
        unsafe {
            let mut list = (self.api.antennas)(self.handle, self.direction, self.channel, &mut len);
            let names = items(list, len).iter().map(|&name| text(name)).collect();
            (self.api.clear_strings)(&mut list, len);
            names
        }
    }

    pub fn set_antenna(&self, name: &str) -> Result<()> {
        let name = c_string(name)?;
        // SAFETY: an open handle and a C string.
        self.api.check(
            unsafe {
                (self.api.set_antenna)(self.handle, self.direction, self.channel, name.as_ptr())
            },
            "setting the antenna",
        )
    }

    pub fn antenna(&self) -> String {
        // SAFETY: an open handle, and a string that is ours to free.
        unsafe {
            self.take_text((self.api.antenna)(
                self.handle,
                self.direction,
                self.channel,
            ))
        }
    }

    /// What the driver calls itself.
    pub fn driver(&self) -> String {
        // SAFETY: as above.
        unsafe { self.take_text((self.api.driver)(self.handle)) }
    }

    /// # Safety
    /// `pointer` is null, or a C string from SoapySDR that nothing else will free.
    unsafe fn take_text(&self, pointer: *mut c_char) -> String {
        // SAFETY: the caller's promise; it is freed after it is copied.
        unsafe {
            let copy = text(pointer);
            (self.api.free)(pointer.cast());
            copy
        }
    }

    /// Turns automatic gain control off, if the device has it. While it is on, a gain that is set is ignored.
    pub fn disable_agc(&self) -> Result<()> {
        // SAFETY: an open handle.
        let status = unsafe {
            match (self.api.has_agc)(self.handle, self.direction, self.channel) {
                true => (self.api.set_agc)(self.handle, self.direction, self.channel, false),
                false => 0,
            }
        };
        self.api.check(status, "turning its automatic gain off")
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: every stream holds the device, so none is left.
        unsafe { (self.api.unmake)(self.handle) };
    }
}

/// A stream of complex floats on a device's channel.
pub struct Stream {
    device: Arc<Device>,
    handle: Handle,
    active: bool,
}

// SAFETY: a stream may move between threads, and `&mut` keeps it to one at a time.
unsafe impl Send for Stream {}

impl Stream {
    pub fn new(device: Arc<Device>) -> Result<Self> {
        // SAFETY: an open handle, a C string, a list of one channel, and null for no arguments.
        let handle = unsafe {
            (device.api.setup_stream)(
                device.handle,
                device.direction,
                c"CF32".as_ptr(),
                &device.channel,
                1,
                null(),
            )
        };
        if handle.is_null() {
            return Err(failed!(
                "the radio failed in setting up its stream: {}",
                device.api.cause()
            ));
        }
        Ok(Self {
            device,
            handle,
            active: false,
        })
    }

    /// The samples in one of the driver's packets.
    pub fn packet(&self) -> usize {
        // SAFETY: both handles are open until `drop`, here and in every method below.
        unsafe { (self.device.api.packet)(self.device.handle, self.handle) }
    }

    pub fn is_active(&self) -> bool {
        self.active
    }

    pub fn activate(&mut self) -> Result<()> {
        // SAFETY: open handles.
        self.device.api.check(
            unsafe { (self.device.api.activate)(self.device.handle, self.handle, 0, 0, 0) },
            "starting its stream",
        )?;
        self.active = true;
        Ok(())
    }

    /// Nanoseconds on the device's own clock, if it has one.
    pub fn device_time(&self) -> Option<i64> {
        let &Device { api, handle, .. } = &*self.device;
        // SAFETY: an open handle, and an empty C string for the default clock.
        unsafe { (api.has_time)(handle, c"".as_ptr()).then(|| (api.time)(handle, c"".as_ptr())) }
    }

    /// Gives how many of the samples it took. The first goes out at `time` on that clock.
    pub fn write(
        &mut self,
        samples: &[C32],
        time: Option<i64>,
        end_burst: bool,
        timeout: Duration,
    ) -> std::result::Result<usize, Fault> {
        let api = self.device.api;
        let buffer = samples.as_ptr().cast();
        let mut flags = if end_burst { END_BURST } else { 0 } | time.map_or(0, |_| HAS_TIME);
        // SAFETY: open handles, and one buffer of CF32 for the one channel.
        let status = unsafe {
            (api.write)(
                self.device.handle,
                self.handle,
                &buffer,
                samples.len(),
                &mut flags,
                time.unwrap_or(0),
                timeout.as_micros() as c_long,
            )
        };
        api.outcome(status).map(|count| count.min(samples.len()))
    }

    /// Gives how many of the samples it filled, and whether some were lost after them.
    pub fn read(
        &mut self,
        samples: &mut [C32],
        timeout: Duration,
    ) -> std::result::Result<(usize, bool), Fault> {
        let api = self.device.api;
        let buffer = samples.as_mut_ptr().cast();
        let mut flags = 0;
        let mut time = 0;
        // SAFETY: open handles, and one buffer of CF32 for the one channel.
        let status = unsafe {
            (api.read)(
                self.device.handle,
                self.handle,
                &buffer,
                samples.len(),
                &mut flags,
                &mut time,
                timeout.as_micros() as c_long,
            )
        };
        api.outcome(status)
            .map(|count| (count.min(samples.len()), flags & END_ABRUPT != 0))
    }

    /// The stream's next event. `Ok(true)` is the end of a burst.
    pub fn event(&mut self, timeout: Duration) -> std::result::Result<bool, Fault> {
        let api = self.device.api;
        let mut channels = 0;
        let mut flags = 0;
        let mut time = 0;
        // SAFETY: open handles, and places for the three results.
        let status = unsafe {
            (api.status)(
                self.device.handle,
                self.handle,
                &mut channels,
                &mut flags,
                &mut time,
                timeout.as_micros() as c_long,
            )
        };
        api.outcome(status).map(|_| flags & END_BURST != 0)
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        // SAFETY: open handles, which are not used again.
        unsafe {
            if self.active {
                (self.device.api.deactivate)(self.device.handle, self.handle, 0, 0);
            }
            (self.device.api.close_stream)(self.device.handle, self.handle);
        }
    }
}
