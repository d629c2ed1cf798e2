// A SoapySDR module for tests: a radio that keeps real time, whose air is a file.
//
//   driver=loopback,air=FILE[,fault=NAME][,packet=N][,buffer_ms=N]
//
// It transmits whole packets into FILE, and holds a partial one until END_BURST, as real drivers do. FILE.log gets
// a line for each event, and FILE.knobs one for each gain and frequency.
// It receives what FILE holds, as that grows, and zeros before and after the burst.
//
// Faults: half (takes half of each write), timeout (now and then), underflow (reported by a write), status
// (underflow reported as an event), corrupt (likewise), abrupt (overflow reported as a flag), deep (drops its last
// four packets), listed (lists only some of its rates), slow-tune (tunes only once the stream has moved on),
// slow (takes 150 ms to set a gain), and after 100000 samples: unplug, throw, or stall for ever.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <fstream>
#include <stdexcept>
#include <thread>

namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;
using Sample = std::complex<float>;
using Names = std::vector<std::string>;

class Loopback : public SoapySDR::Device {
public:
    explicit Loopback(SoapySDR::Kwargs args)
        : air(args["air"]), fault(args["fault"]), packet(args.count("packet") != 0 ? std::stoul(args["packet"]) : 4096),
          buffer(args.count("buffer_ms") != 0 ? std::stod(args["buffer_ms"]) / 1000 : 0.05) {}

    size_t getNumChannels(int) const override { return 2; }
    Names listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int, size_t, const std::string &name) override { antenna = name; }
    std::string getAntenna(int, size_t) const override { return antenna; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {-10, 47}; }
    void setGain(int, size_t, double value) override {
        if (fault == "slow") std::this_thread::sleep_for(std::chrono::milliseconds(150));
        gain = std::round(value);
        note("gain", gain);
    }
    double getGain(int, size_t) const override { return gain; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{1e6, 6e9}}; }
    void setFrequency(int, size_t, double value, const SoapySDR::Kwargs &) override {
        const size_t before = moved;
        for (int waits = 0; fault == "slow-tune" && before > 0 && moved < before + 200000; waits++) {
            if (waits == 3000) throw std::runtime_error("the stream stood still");
            std::this_thread::sleep_for(std::chrono::milliseconds(10));
        }
        frequency = value;
        note("freq", value);
    }
    double getFrequency(int, size_t) const override { return frequency; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        if (fault == "listed") return {{1e6, 1e6}, {2e6, 2e6}, {3e6, 3e6}};
        return {{1e4, 1e9}};
    }
    void setSampleRate(int, size_t, double value) override { rate = 1000 * std::round(value / 1000); }
    double getSampleRate(int, size_t) const override { return rate; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{2e6, 2e6}, {5e6, 5e6}}; }
    void setBandwidth(int, size_t, double value) override { bandwidth = value; }
    double getBandwidth(int, size_t) const override { return bandwidth; }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return packet; }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &) override {
        if (format != "CF32" || channels.size() != 1) throw std::runtime_error("one channel of CF32 only");
        transmitting = direction == SOAPY_SDR_TX;
        channel = channels[0];
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        if (transmitting && !air.empty()) {
            out.open(air, std::ios::binary);
            log.open(air + ".log");
            log << "activate " << channel << std::endl;
        }
        drained = Clock::now();
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *, int, long long) override {
        log << (Clock::now() < drained ? "deactivate early" : "deactivate") << std::endl;
        return 0;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long,
                    long timeoutUs) override {
        if (const int status = injected(timeoutUs); status != 0) return status;
        const size_t count = std::min(packet, fault == "half" ? (offered + 1) / 2 : offered);
        const auto now = Clock::now();
        if (now > drained && moved > 0) underflows++;
        drained = std::max(drained, now);
        std::this_thread::sleep_until(drained - buffer);
        drained += std::chrono::duration_cast<Clock::duration>(Seconds(static_cast<double>(count) / rate));
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        held.insert(held.end(), samples, samples + count);
        ended = (flags & SOAPY_SDR_END_BURST) != 0;
        const size_t ready = ended ? held.size() : held.size() / packet * packet;
        const size_t whole = ready - (fault == "deep" ? std::min(ready, 4 * packet) : 0);
        out.write(reinterpret_cast<const char *>(held.data()), static_cast<std::streamsize>(whole * sizeof(Sample))).flush();
        held.erase(held.begin(), held.begin() + static_cast<std::ptrdiff_t>(whole));
        if (ended) log << "end-burst" << std::endl;
        moved += count;
        return static_cast<int>(count);
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &, long timeoutUs) override {
        if (underflows > 0) {
            underflows--;
            return fault == "corrupt" ? SOAPY_SDR_CORRUPTION : SOAPY_SDR_UNDERFLOW;
        }
        const auto limit = Clock::now() + std::chrono::microseconds(timeoutUs);
        std::this_thread::sleep_until(ended ? std::min(limit, drained) : limit);
        flags = SOAPY_SDR_END_BURST;
        return ended && Clock::now() >= drained ? 0 : SOAPY_SDR_TIMEOUT;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t room, int &flags, long long &, long timeoutUs) override {
        flags = fault == "abrupt" ? SOAPY_SDR_END_ABRUPT : 0;
        if (const int status = injected(timeoutUs); status != 0) return status == SOAPY_SDR_UNDERFLOW ? SOAPY_SDR_OVERFLOW : status;
        std::string events;
        std::getline(std::ifstream(air + ".log"), events, '\0');
        const bool midBurst = !events.empty() && events.find("end-burst") == std::string::npos;
        std::ifstream in(air, std::ios::binary);
        size_t count = std::min(packet, room);
        in.seekg(static_cast<std::streamoff>(position * sizeof(Sample)));
        in.read(static_cast<char *>(buffers[0]), static_cast<std::streamsize>(count * sizeof(Sample)));
        if (const size_t found = static_cast<size_t>(in.gcount()) / sizeof(Sample); found > 0) {
            position += count = found;
        } else if (midBurst) {
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
            return SOAPY_SDR_TIMEOUT;
        } else {
            std::fill_n(static_cast<Sample *>(buffers[0]), count, Sample());
        }
        drained += std::chrono::duration_cast<Clock::duration>(Seconds(static_cast<double>(count) / rate));
        std::this_thread::sleep_until(drained);
        moved += count;
        return static_cast<int>(count);
    }

private:
    void note(const char *knob, double value) const {
        if (!air.empty()) std::ofstream(air + ".knobs", std::ios::app) << knob << ' ' << std::llround(value) << '\n';
    }

    // The status that this call fails with, or 0.
    int injected(long timeoutUs) {
        const bool now = ++calls % 20 == 3;
        const bool late = moved >= 100000;
        if (fault == "throw" && late) throw std::runtime_error("the cable is out");
        if (fault == "unplug" && late) return SOAPY_SDR_STREAM_ERROR;
        if (fault == "stall" && late) std::this_thread::sleep_for(std::chrono::microseconds(timeoutUs));
        if ((fault == "stall" && late) || (fault == "timeout" && now)) return SOAPY_SDR_TIMEOUT;
        if ((fault == "status" || fault == "corrupt") && now) underflows++;
        return fault == "underflow" && now ? SOAPY_SDR_UNDERFLOW : 0;
    }

    std::string air, fault, antenna = "A";
    size_t packet, channel = 0, position = 0, calls = 0, underflows = 0;
    std::atomic<size_t> moved{0};
    Seconds buffer;
    double gain = 47, frequency = 0, rate = 1e6, bandwidth = 2e6;
    bool transmitting = false, ended = false;
    Clock::time_point drained;
    std::vector<Sample> held;
    std::ofstream out, log;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    SoapySDR::Kwargs found = args;
    found["label"] = "Loopback for tests";
    return {found};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new Loopback(args); }

const SoapySDR::Registry registry("loopback", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace
