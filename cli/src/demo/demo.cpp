#include "cli/src/demo/demo.hpp"

#include <fmt/format.h>
#include <array>
#include <optional>
#include <string>
#include <thread>

#include <headroom/cache.hpp>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"
#include "cli/src/demo/display.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t arena_size = 64_MiB;
constexpr std::size_t page_size = 4_KiB;
constexpr double first_eviction_percentage = 70;
constexpr double retuned_eviction_percentage = 40;
constexpr std::size_t frames_per_stage = 40;

// How many values to write in each frame, so that a whole stage writes this share of the arena.
constexpr std::size_t values_per_frame(std::size_t percentage) {
  return arena_size / 100 * percentage / page_size / frames_per_stage;
}

void expect(bool happened, std::string_view otherwise) {
  if (!happened) throw Failure(std::string(otherwise));
}

class Demo {
 public:
  Demo(Terminal& out, const DemoSettings& settings)
      : display_(out),
        frame_time_(settings.frame_time),
        cache_(require(Cache::create({
            .off_heap_memory_size = arena_size,
            .eviction_off_heap_percentage = first_eviction_percentage,
            .critical_off_heap_percentage = settings.critical_percentage,
            .log_level = LogLevel::off,  // Log lines would land in the middle of the gauge.
        }))),
        resources_(cache_.resource_manager()),
        pages_(require(cache_.create_region("pages", {.off_heap = true, .eviction = Eviction::heap_lru()}))),
        orders_(require(cache_.create_region("orders", {.off_heap = true}))) {}

  void run() {
    struct Stage {
      std::string_view name;
      std::string_view plan;
      std::string (Demo::*play)();  // Returns what came of it.
    };
    constexpr std::array stages{
        Stage{"Fill", "Write pages, staying below the eviction threshold.", &Demo::fill},
        Stage{"Evict", "Write more pages than the cache could ever hold.", &Demo::evict},
        Stage{"Critical", "Write orders, which cannot be evicted.", &Demo::go_critical},
        Stage{"Refuse", "Keep on writing, and reading.", &Demo::refuse},
        Stage{"Recover", "Remove the orders, and write pages again.", &Demo::recover},
        Stage{"Retune", "Lower the eviction threshold while the cache runs.", &Demo::retune},
    };

    display_.say(
        fmt::format("A real cache with {} of off-heap memory. It evicts at {}% and refuses writes at {}%. "
                    "Its region \"pages\" is evictable; \"orders\" is not.",
                    format_bytes(cache_.off_heap_stats().max_memory), resources_.eviction_off_heap_percentage(),
                    resources_.critical_off_heap_percentage()));
    for (const Stage& stage : stages) {
      display_.begin_stage(stage.name, stage.plan);
      try {
        const std::string outcome = (this->*stage.play)();
        display_.end_stage(read(), outcome);
      } catch (const Failure& failure) {
        throw Failure(fmt::format("the demo's stage \"{}\" failed: {}", stage.name, failure.what()));
      }
    }
    display_.say("");
    display_.say("Try your own workload: headroom replay TRACE --off-heap-memory-size=32m,64m");
  }

 private:
  std::string fill() {
    animate([&](std::size_t /*frame*/) { write_pages(values_per_frame(60)); });
    const RegionStats pages = pages_.stats();
    expect(pages.entries == pages_written_, "pages were lost below the eviction threshold");
    return fmt::format("{} pages stored.", format_count(pages.entries));
  }

  std::string evict() {
    const std::size_t written_before = pages_written_;
    animate([&](std::size_t /*frame*/) { write_pages(values_per_frame(200)); });
    const DemoReading now = read();
    expect(now.pages.evictions > 0, "nothing was evicted");
    expect(now.memory.critical_events == 0, "eviction did not keep memory below the critical threshold");
    return fmt::format("{} written, {} pages evicted, {} refused.",
                       format_bytes((pages_written_ - written_before) * page_size), format_count(now.pages.evictions),
                       now.pages.refusals);
  }

  std::string go_critical() {
    animate([&](std::size_t /*frame*/) { write_orders_unless_critical(values_per_frame(90)); });
    // While pages remain, evicting them may end the critical level again.
    wait_until("memory did not go critical", [&] {
      write_orders_unless_critical(values_per_frame(90));
      return pages_.size() == 0 && level() == Level::critical;
    });
    return fmt::format("{} orders pushed every page out.", format_count(orders_.size()));
  }

  std::string refuse() {
    const RegionStats before = orders_.stats();
    std::optional<Error> refusal;
    animate([&](std::size_t frame) {
      for (std::size_t i = 0; i < 25; ++i) {
        if (std::optional<Error> error = write_order()) refusal = error;
        expect(require(orders_.get(std::to_string(frame * 25 + i))).view() == value_, "an order was damaged");
      }
    });
    expect(refusal.has_value(), "no write was refused");
    const RegionStats after = orders_.stats();
    return fmt::format("{} reads served; {} writes refused with {}: \"{}\".", format_count(after.gets - before.gets),
                       format_count(after.refusals - before.refusals), to_string(refusal->code()), refusal->message());
  }

  std::string recover() {
    const std::uint64_t puts_before = pages_.stats().puts;
    constexpr std::size_t removing_frames = frames_per_stage / 2;
    std::size_t removed = 0;
    animate([&](std::size_t frame) {
      if (frame < removing_frames) {
        const std::size_t due = orders_written_ * (frame + 1) / removing_frames;
        for (; removed < due; ++removed) require(orders_.remove(std::to_string(removed)));
      } else {
        write_pages(values_per_frame(130));
      }
    });
    expect(level() != Level::critical, "memory stayed critical");
    return fmt::format("{} orders removed, {} writes accepted.", format_count(orders_.stats().removes),
                       format_count(pages_.stats().puts - puts_before));
  }

  std::string retune() {
    const std::uint64_t evictions_before = pages_.stats().evictions;
    animate([&](std::size_t frame) {
      const double lowered = first_eviction_percentage - static_cast<double>(frame);
      require(resources_.set_eviction_off_heap_percentage(std::max(lowered, retuned_eviction_percentage)));
    });
    wait_until("memory did not fall to the new threshold", [&] {
      const ResourceStats memory = resources_.stats(Resource::off_heap);
      return memory.used_memory <= memory.eviction_threshold;
    });
    const RegionStats pages = pages_.stats();
    expect(pages.evictions > evictions_before && pages.entries > 0, "the evictors took nothing, or everything");
    return fmt::format("At {}%, the background threads evicted {} pages.", resources_.eviction_off_heap_percentage(),
                       format_count(pages.evictions - evictions_before));
  }

  void write_pages(std::size_t count) {
    for (std::size_t i = 0; i < count; ++i) require(pages_.put(std::to_string(pages_written_++), value_));
  }

  // Returns the refusal, if there is one. Any other error ends the demo.
  std::optional<Error> write_order() {
    const Result<> stored = orders_.put(std::to_string(orders_written_), value_);
    if (!stored && stored.error().code() == Errc::low_memory) return stored.error();
    require(stored);
    ++orders_written_;
    return std::nullopt;
  }

  void write_orders_unless_critical(std::size_t count) {
    for (std::size_t i = 0; i < count && level() != Level::critical; ++i) write_order();
  }

  template <typename Step>
  void animate(const Step& step) {
    for (std::size_t frame = 0; frame < frames_per_stage; ++frame) {
      const auto frame_end = std::chrono::steady_clock::now() + frame_time_;
      step(frame);
      display_.show(read());
      std::this_thread::sleep_until(frame_end);
    }
  }

  // For what the evictor threads do in their own time.
  template <typename Condition>
  void wait_until(std::string_view otherwise, const Condition& holds) {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(30);
    while (!holds()) {
      expect(std::chrono::steady_clock::now() < deadline, otherwise);
      display_.show(read());
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
  }

  [[nodiscard]] Level level() const { return resources_.level(Resource::off_heap); }

  DemoReading read() {
    resources_.poll();  // So that the level is as fresh as the figures beside it.
    return {resources_.stats(Resource::off_heap), level(), pages_.stats(), orders_.stats()};
  }

  DemoDisplay display_;
  std::chrono::milliseconds frame_time_;
  Cache cache_;
  ResourceManager& resources_;
  Region pages_;
  Region orders_;
  std::string value_ = std::string(page_size, 'x');
  // Keys are these counts, in decimal.
  std::size_t pages_written_ = 0;
  std::size_t orders_written_ = 0;
};

}  // namespace

void run_demo(Terminal& out, const DemoSettings& settings) { Demo(out, settings).run(); }

}  // namespace headroom::cli
