#include "cli/src/replay/replay.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdlib>
#include <fstream>
#include <memory>
#include <optional>

#include <headroom/cache.hpp>

#include "cli/src/common/failure.hpp"
#include "cli/src/replay/crew.hpp"

namespace headroom::cli {
namespace {

// A stretch of the trace. It is all of the trace that is ever in memory.
class Batch {
 public:
  /// False at the end of the trace.
  bool refill(TraceReader& trace, std::size_t default_value_size, ReplayResult& counts) {
    keys_.clear();
    requests_.clear();
    while (requests_.size() < 8192 && keys_.size() < 1_MiB) {
      std::optional<Request> request = trace.next();
      if (!request) break;
      request->value_size = request->value_size.value_or(default_value_size);
      request->key_size = std::max(std::min(request->key_size, max_key_size + 1), request->key.size());
      requests_.push_back({keys_.size(), *request});
      keys_.append(request->key).append(request->key_size - request->key.size(), '\0');
      if (request->action == Action::write) {
        counts.writes += request->repeats;
      } else {
        (request->action == Action::remove ? counts.removals : counts.requests) += request->repeats;
      }
    }
    next_unclaimed_ = 0;
    return !requests_.empty();
  }

  /// Calls `play(request)` for this thread's share. Threads claim short runs in turn, which keeps the order
  /// close to the trace's however they are scheduled.
  template <typename Play>
  void play_share(const Play& play) {
    constexpr std::size_t run = 16;
    for (std::size_t first = next_unclaimed_.fetch_add(run); first < size(); first = next_unclaimed_.fetch_add(run)) {
      for (std::size_t i = first; i < std::min(first + run, size()); ++i) {
        Request request = requests_[i].request;
        request.key = std::string_view(keys_).substr(requests_[i].key_offset, request.key_size);
        play(request);
      }
    }
  }

  [[nodiscard]] std::size_t size() const { return requests_.size(); }

 private:
  struct Slot {
    std::size_t key_offset;
    Request request;  // Its key is at that offset instead.
  };

  std::string keys_;
  std::vector<Slot> requests_;
  std::atomic<std::size_t> next_unclaimed_ = 0;
};

// Values to put. Zeroed pages that are only read never become resident, so big values do not inflate the peak RSS.
class Zeros {
 public:
  std::string_view view(std::size_t size) {
    if (!bytes_ || size > capacity_) {
      capacity_ = std::bit_ceil(size);
      bytes_.reset(static_cast<char*>(std::calloc(capacity_, 1)));
      if (!bytes_) throw Failure(fmt::format("there is no memory for a value of {}", format_bytes(size)));
    }
    return {bytes_.get(), size};
  }

 private:
  struct Free {
    void operator()(char* bytes) const { std::free(bytes); }
  };

  std::unique_ptr<char, Free> bytes_;
  std::size_t capacity_ = 0;
};

// One thread's counts for one candidate, on a cache line of their own.
struct alignas(64) Tally {
  std::uint64_t hits = 0;
  std::uint64_t hit_bytes = 0;
  std::uint64_t missed_bytes = 0;
  std::uint64_t too_large = 0;
  std::optional<Error> refusal;
};

Cache create_cache(const Candidate& candidate) {
  CacheOptions options = candidate.cache;
  for (;;) {
    Result<Cache> cache = Cache::create(options);
    if (cache) return std::move(*cache);
    // For a count of entries the arena's size is our guess, and may be more address space than the process is allowed.
    if (!candidate.counts_entries() || options.off_heap_memory_size < 2_MiB) throw Failure(cache.error().message());
    options.off_heap_memory_size /= 2;
  }
}

// A candidate's cache, while it runs.
class Trial {
 public:
  Trial(const Candidate& candidate, std::size_t threads)
      : candidate_(candidate),
        cache_(create_cache(candidate)),
        region_(require(cache_.create_region("replay", candidate.region))),
        tallies_(threads) {}

  void play(std::size_t thread, const Request& request, Zeros& zeros) {
    // After this many, more repeats change nothing in the cache, so the last one is counted for the rest.
    constexpr std::uint64_t most_played = 5;
    Tally& tally = tallies_[thread];
    const std::size_t size = request.value_size.value_or(0);
    for (std::uint64_t played = 1; played <= std::min(request.repeats, most_played); ++played) {
      const std::uint64_t times = played == most_played ? request.repeats - played + 1 : 1;
      if (request.action == Action::write) {
        put(tally, request.key, size, zeros);
      } else if (request.action == Action::remove) {
        static_cast<void>(region_.remove(request.key));
      } else if (region_.read(request.key, [&](std::string_view value) { tally.hit_bytes += times * value.size(); })) {
        tally.hits += times;
      } else {
        tally.missed_bytes += times * std::min(size, max_value_size);
        if (request.action == Action::read) put(tally, request.key, size, zeros);
      }
    }
  }

  [[nodiscard]] Outcome outcome() const {
    Outcome outcome;
    outcome.candidate = candidate_;
    outcome.region = region_.stats();
    outcome.off_heap = cache_.off_heap_stats();
    for (const Tally& tally : tallies_) {
      outcome.hits += tally.hits;
      outcome.hit_bytes += tally.hit_bytes;
      outcome.missed_bytes += tally.missed_bytes;
      outcome.too_large += tally.too_large;
      if (tally.refusal) outcome.refusal_reason = tally.refusal->message();
    }
    return outcome;
  }

 private:
  void put(Tally& tally, std::string_view key, std::size_t value_size, Zeros& zeros) const {
    if (value_size > max_value_size) {
      ++tally.too_large;
    } else if (const Result<> stored = region_.put(key, zeros.view(value_size)); !stored) {
      count_failure(tally, stored.error());
    }
  }

  static void count_failure(Tally& tally, const Error& error) {
    switch (error.code()) {
      case Errc::too_large: ++tally.too_large; break;
      case Errc::low_memory:
      case Errc::out_of_off_heap_memory: tally.refusal = error; break;  // The region counts these.
      default: throw Failure(error.message());
    }
  }

  Candidate candidate_;
  Cache cache_;
  Region region_;
  std::vector<Tally> tallies_;
};

// Not getrusage, whose figure survives exec and so may be that of whatever launched us. 0 without /proc.
std::size_t peak_rss_bytes() {
  std::ifstream status("/proc/self/status");
  std::size_t kibibytes = 0;
  for (std::string word; status >> word;) {
    if (word == "VmHWM:" && status >> kibibytes) break;
  }
  return kibibytes * 1_KiB;
}

}  // namespace

ReplayResult replay(const ReplayPlan& plan, TraceReader& trace, const ProgressSink& progress) {
  std::vector<Trial> trials;
  trials.reserve(plan.candidates.size());
  for (const Candidate& candidate : plan.candidates) trials.emplace_back(candidate, plan.threads);

  Batch batch;
  std::vector<Zeros> zeros(plan.threads);
  Crew crew(plan.threads, [&](std::size_t thread) {
    batch.play_share([&](const Request& request) {
      for (Trial& trial : trials) trial.play(thread, request, zeros[thread]);
    });
  });

  ReplayResult result;
  result.threads = plan.threads;
  const auto start = std::chrono::steady_clock::now();
  while (batch.refill(trace, plan.default_value_size, result)) {
    crew.run();
    progress(result.requests + result.writes + result.removals);
  }
  result.elapsed = std::chrono::steady_clock::now() - start;
  if (result.requests == 0 && result.writes + result.removals != 0) {
    throw Failure(fmt::format("{} has no reads, and so no hit ratio", trace.input().name()));
  }
  if (result.requests == 0) {
    throw Failure(
        fmt::format("{} has no requests; a line is a key, optionally followed by a value size", trace.input().name()));
  }

  for (const Trial& trial : trials) result.outcomes.push_back(trial.outcome());
  result.peak_rss_bytes = peak_rss_bytes();
  return result;
}

}  // namespace headroom::cli
