// A SoapySDR module for tests, with one personality for each of six drivers. Each is written from what that driver
// does, and keeps real time.
//
//   driver=imitation,like=hackrf|rtlsdr|pluto|uhd|bladerf|lime,air=FILE[,fault=unplug|overflow]
//
// FILE gets the samples that had left the device when the stream was stopped, and FILE.log the device's true settings.
// FILE.events gets a line for each event, with the sample before which it fell and one more number: `gap` and the samples
// for which the device had nothing to send, `end` of a burst, and `time` in nanoseconds.
// A receiver hears FILE after some idle time, with noise, and with the faults of its kind.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <fstream>
#include <random>
#include <stdexcept>
#include <thread>
#include <utility>

namespace {

using Clock = std::chrono::steady_clock;
using Sample = std::complex<float>;
using SoapySDR::RangeList;

RangeList examples(const std::vector<double> &megahertz) {
    RangeList list;
    for (const double value : megahertz) list.emplace_back(1e6 * value, 1e6 * value);
    return list;
}

// What all have in common: a FIFO of whole packets that drains at the sample rate, and that loses what it holds when it is
// stopped.
class Imitation : public SoapySDR::Device {
public:
    Imitation(SoapySDR::Kwargs args, const std::string &driverKey, size_t packetSamples, size_t fifoSamples)
        : key(driverKey), air(args["air"]), fault(args["fault"]), packet(packetSamples), fifo(fifoSamples) {}

    std::string getDriverKey() const override { return key; }
    size_t getNumChannels(int) const override { return 1; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60}; }
    void setGain(int, size_t, double value) override {
        if (!agc) gain = reportedGain = value;
    }
    double getGain(int, size_t) const override { return reportedGain; }
    bool hasGainMode(int direction, size_t) const override { return hasAgc && direction == SOAPY_SDR_RX; }
    void setGainMode(int, size_t, bool automatic) override { agc = automatic; }
    RangeList getFrequencyRange(int, size_t) const override { return {{7e7, 6e9}}; }
    void setFrequency(int, size_t, double value, const SoapySDR::Kwargs &) override { frequency = value; }
    double getFrequency(int, size_t) const override { return frequency; }
    void setSampleRate(int, size_t, double value) override { rate = value; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setBandwidth(int, size_t, double value) override { bandwidth = value; }
    double getBandwidth(int, size_t) const override { return bandwidth; }
    bool hasHardwareTime(const std::string &) const override { return hasClock; }
    long long getHardwareTime(const std::string &) const override { return std::chrono::nanoseconds(Clock::now() - opened).count(); }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return packet; }

    SoapySDR::Stream *setupStream(int direction, const std::string &, const std::vector<size_t> &, const SoapySDR::Kwargs &) override {
        transmitting = direction == SOAPY_SDR_TX;
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        std::ofstream(air + ".log") << "{\"filter\":" << trueFilter() << ",\"gain\":" << gain << ",\"agc\":" << (agc && !transmitting) << "}";
        if (transmitting) events.open(air + ".events");
        if (!transmitting) heard.open(air, std::ios::binary);
        drained = Clock::now();
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *, int, long long) override {
        if (!transmitting) return 0;
        const size_t lost = std::min(taken.size(), queued() + heldBack());
        std::ofstream(air, std::ios::binary)
            .write(reinterpret_cast<const char *>(taken.data()), static_cast<std::streamsize>((taken.size() - lost) * sizeof(Sample)));
        return 0;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long timeNs, long) override {
        const size_t count = std::min(offered, packet - (taken.size() - pushed));
        std::this_thread::sleep_until(drained - time(fifo));
        if ((flags & SOAPY_SDR_HAS_TIME) != 0 && hasClock) {
            events << "time " << taken.size() << ' ' << timeNs << std::endl;
            notBefore = opened + std::chrono::nanoseconds(timeNs);
        }
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        taken.insert(taken.end(), samples, samples + count);
        const bool ends = (flags & SOAPY_SDR_END_BURST) != 0 && count == offered;
        if (ends) events << "end " << taken.size() << " 0" << std::endl;
        if (ends && padsEnd) taken.resize(pushed + packet);
        if (taken.size() == pushed + packet || (ends && flushesEnd)) push();
        ended = ends;
        inBurst = inBurst && !ends;
        return static_cast<int>(count);
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t room, int &, long long &, long) override {
        const size_t count = std::min(packet, room);
        auto *samples = static_cast<Sample *>(buffers[0]);
        std::fill_n(samples, count, Sample());
        if (position >= 20000) heard.read(reinterpret_cast<char *>(samples), static_cast<std::streamsize>(count * sizeof(Sample)));
        for (size_t i = 0; i < count; i++, position++) {
            const auto turn = std::polar(1.0, 0.0341 * static_cast<double>(position));
            samples[i] = convert(samples[i] * Sample(turn) + Sample(noise(random), noise(random)));
        }
        drained += time(count);
        std::this_thread::sleep_until(drained);
        return static_cast<int>(count);
    }

protected:
    // Hands the samples that have been taken to the FIFO.
    void push() {
        // A device that has run dry takes a while to start again.
        const auto now = Clock::now();
        const auto start = std::max(now > drained ? now + std::chrono::milliseconds(30) : drained, notBefore);
        if (start > drained && pushed > 0) {
            events << "gap " << pushed << ' ' << static_cast<size_t>(std::chrono::duration<double>(start - drained).count() * rate) << std::endl;
            ranDry(start - drained);
        }
        if (!inBurst) gapless = start;
        inBurst = true;
        gapless += time(taken.size() - pushed);
        drained = start + time(taken.size() - pushed);
        pushed = taken.size();
    }

    virtual void ranDry(Clock::duration) {}
    virtual double trueFilter() const { return bandwidth; }
    // Samples that have left the FIFO, but that stopping still loses.
    virtual size_t heldBack() const { return taken.size() - pushed; }
    virtual Sample convert(Sample x) const { return x; }

    // A receiver with no correction for DC or imbalance, and 8 bits.
    static Sample cheaply(Sample x) {
        const Sample skewed(x.real() + 0.04F, 1.06F * x.imag() - 0.03F * x.real() - 0.03F);
        return {std::round(127 * skewed.real()) / 127, std::round(127 * skewed.imag()) / 127};
    }

    Clock::duration time(size_t samples) const {
        return std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(static_cast<double>(samples) / rate));
    }

    size_t queued() const { return static_cast<size_t>(std::max(0.0, std::chrono::duration<double>(drained - Clock::now()).count() * rate)); }

    // For the drivers that acknowledge the end of a burst, at the time `due`.
    int acknowledge(Clock::time_point due, int &flags, long timeoutUs) const {
        if (!transmitting) return SOAPY_SDR_NOT_SUPPORTED;
        if (ended && Clock::now() >= due) {
            flags = SOAPY_SDR_END_BURST;
            return 0;
        }
        std::this_thread::sleep_for(std::chrono::microseconds(std::min(timeoutUs, 1000L)));
        return SOAPY_SDR_TIMEOUT;
    }

    std::string key, air, fault;
    size_t packet, fifo, position = 0, pushed = 0, underflows = 0;
    double rate = 1e6, frequency = 0, bandwidth = 0, gain = 0, reportedGain = 0;
    bool transmitting = false, ended = false, inBurst = false, hasAgc = false, agc = false, hasClock = false, flushesEnd = true, padsEnd = false;
    // When the FIFO runs dry, and when it would have if the burst had had no gap.
    Clock::time_point drained, gapless, notBefore, opened = Clock::now();
    std::ofstream events;
    std::vector<Sample> taken;
    std::ifstream heard;
    std::minstd_rand random;
    std::uniform_real_distribution<float> noise{-0.003F, 0.003F};
};

// It repeats any rate, flags an underflow as it starts and whenever it is idle, ignores the end of a burst, and
// reports a gain that it never sent to the device.
class HackRf : public Imitation {
public:
    explicit HackRf(const SoapySDR::Kwargs &args) : Imitation(args, "HackRF", 131072, 15 * 131072) {
        reportedGain = 32;
        flushesEnd = false;
    }
    RangeList getSampleRateRange(int, size_t) const override { return examples({1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20}); }
    RangeList getBandwidthRange(int, size_t) const override { return examples({1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28}); }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long timeoutUs) override {
        if (!transmitting) return SOAPY_SDR_NOT_SUPPORTED;
        // Its callback finds nothing until a whole packet has been written.
        if ((reported < taken.size() && reported < packet) || underflows > 0) {
            reported = taken.size();
            underflows = 0;
            return SOAPY_SDR_UNDERFLOW;
        }
        std::this_thread::sleep_for(std::chrono::microseconds(timeoutUs));
        return SOAPY_SDR_TIMEOUT;
    }

private:
    double trueFilter() const override { return bandwidth > 0 ? bandwidth : 0.75 * rate; }
    size_t heldBack() const override { return 4 * packet + taken.size() - pushed; }
    void ranDry(Clock::duration) override { underflows++; }
    Sample convert(Sample x) const override { return cheaply(x); }
    size_t reported = 0;
};

// It only receives, and throws on a rate that it lacks.
class RtlSdr : public Imitation {
public:
    explicit RtlSdr(const SoapySDR::Kwargs &args) : Imitation(args, "RTLSDR", 131072, 0) { hasAgc = agc = true; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX ? 1 : 0; }
    RangeList getSampleRateRange(int, size_t) const override { return {{225001, 300000}, {900001, 3.2e6}}; }
    RangeList getBandwidthRange(int, size_t) const override { return {{0, 8e6}}; }
    void setSampleRate(int, size_t, double value) override {
        if (value <= 225000 || value > 3.2e6 || (value > 300000 && value <= 900000)) throw std::runtime_error("no such rate");
        rate = value;
    }

private:
    Sample convert(Sample x) const override { return cheaply(x); }
};

// It lists examples and takes others, has no events, and returns a log level when a push fails.
class Pluto : public Imitation {
public:
    explicit Pluto(const SoapySDR::Kwargs &args) : Imitation(args, "PlutoSDR", 4096, 16 * 4096) {
        hasAgc = padsEnd = true;
        bandwidth = 18e6;
    }
    RangeList getSampleRateRange(int, size_t) const override { return examples({0.065105, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}); }
    RangeList getBandwidthRange(int, size_t) const override { return examples({0.2, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}); }
    void setSampleRate(int, size_t, double value) override { rate = value <= 61.44e6 ? value : rate; }

    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, size_t offered, int &flags, long long timeNs, long timeoutUs) override {
        if (fault != "unplug" || taken.size() < 100000) return Imitation::writeStream(stream, buffers, offered, flags, timeNs, timeoutUs);
        filled += offered;
        if (filled < packet) return static_cast<int>(offered);
        filled = 0;
        return 3;
    }

private:
    size_t filled = 0;
};

// It lists divisions of its present clock, and changes that clock to suit a rate.
class Uhd : public Imitation {
public:
    explicit Uhd(const SoapySDR::Kwargs &args) : Imitation(args, "b200", 2040, 65536) {
        hasClock = true;
        bandwidth = 56e6;
    }
    RangeList getSampleRateRange(int, size_t) const override {
        RangeList list;
        for (int division = 256; division > 0; division--) list.emplace_back(clock / division, clock / division);
        return list;
    }
    RangeList getBandwidthRange(int, size_t) const override { return {{2e5, 56e6}}; }
    void setSampleRate(int, size_t, double value) override {
        rate = std::min(value, 61.44e6);
        clock = rate * std::floor(61.44e6 / rate);
    }
    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &, long timeoutUs) override {
        if (std::exchange(underflows, 0) > 0) return SOAPY_SDR_UNDERFLOW;
        return acknowledge(drained, flags, timeoutUs);
    }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t room, int &flags, long long &timeNs, long timeoutUs) override {
        if (fault == "overflow" && ++calls == 5) return SOAPY_SDR_CORRUPTION;
        return Imitation::readStream(stream, buffers, room, flags, timeNs, timeoutUs);
    }

private:
    void ranDry(Clock::duration) override { underflows += inBurst ? 1 : 0; }
    double clock = 16e6;
    int calls = 0;
};

// It starts with a wide filter at any rate, and receives in AGC, where a gain is ignored. It never reports an underflow,
// and works out the end of a burst from its start and its length.
class BladeRf : public Imitation {
public:
    explicit BladeRf(const SoapySDR::Kwargs &args) : Imitation(args, "bladeRF", 4096, 32 * 4096) {
        hasAgc = hasClock = true;
        bandwidth = 18e6;
    }
    RangeList getSampleRateRange(int, size_t) const override { return {{520834, 61.44e6}}; }
    RangeList getBandwidthRange(int, size_t) const override { return {{2e5, 56e6}}; }
    void setGain(int direction, size_t, double value) override {
        if (direction == SOAPY_SDR_TX || manual) gain = reportedGain = value;
    }
    void setGainMode(int, size_t, bool automatic) override { manual = !automatic; }
    int activateStream(SoapySDR::Stream *stream, int flags, long long timeNs, size_t count) override {
        agc = !manual;
        return Imitation::activateStream(stream, flags, timeNs, count);
    }
    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &, long timeoutUs) override { return acknowledge(gapless, flags, timeoutUs); }

private:
    bool manual = false;
};

// It has a deep FIFO, never acknowledges a burst, and tells of overflows only by events. It counts an underflow for
// each 100 ms that it is idle.
class Lime : public Imitation {
public:
    explicit Lime(const SoapySDR::Kwargs &args) : Imitation(args, "FX3", 1020, 4 << 20) {
        hasClock = true;
        bandwidth = -1;
    }
    RangeList getSampleRateRange(int, size_t) const override { return {{1e5, 61.44e6}}; }
    RangeList getBandwidthRange(int direction, size_t) const override {
        if (direction == SOAPY_SDR_RX) return {{1.4e6, 130e6}};
        return {{5e6, 40e6}, {50e6, 130e6}};
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long timeoutUs) override {
        if (fault == "overflow" && ++calls == 3) return SOAPY_SDR_OVERFLOW;
        if (underflows > 0) {
            underflows--;
            return SOAPY_SDR_UNDERFLOW;
        }
        std::this_thread::sleep_for(std::chrono::microseconds(timeoutUs));
        return SOAPY_SDR_TIMEOUT;
    }

private:
    void ranDry(Clock::duration gap) override { underflows += static_cast<size_t>(gap / std::chrono::milliseconds(100)); }
    int calls = 0;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    if (args.count("like") == 0) return {};
    return {args};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) {
    const std::string &like = args.at("like");
    if (like == "hackrf") return new HackRf(args);
    if (like == "rtlsdr") return new RtlSdr(args);
    if (like == "pluto") return new Pluto(args);
    if (like == "uhd") return new Uhd(args);
    if (like == "bladerf") return new BladeRf(args);
    if (like == "lime") return new Lime(args);
    throw std::runtime_error("there is no such personality");
}

const SoapySDR::Registry registry("imitation", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace
