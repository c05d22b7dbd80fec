// Four local caches, with readers and writers, while things go wrong at their master.
#include <iostream>
#include <thread>

#include "base/src/random.hpp"
#include "tests/local-cache/backends.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;
using Time = std::chrono::steady_clock;

// So many that most changes are the last to their key, and a lost one shows.
constexpr std::size_t key_count = 1000;

class Mishaps : public CacheTest, public testing::WithParamInterface<MasterKind> {
 protected:
  void SetUp() override {
    open();
    for (std::size_t i = 0; i < key_count; ++i) keys.push_back(key(i));
  }

  /// Write number n goes to a key that follows from n, and its value is n.
  static std::size_t key_of_write(std::size_t number) {
    return number < key_count ? number : detail::Random(number)() % key_count;
  }
  void write_next(const LocalCache& local) {
    const std::size_t number = begun++;
    if (local.put(key(key_of_write(number)), std::to_string(number))) ++written;
  }
  void check_read(std::size_t index, std::string_view value) const {
    const std::size_t number = std::stoul(std::string(value));
    EXPECT_TRUE(number < begun && key_of_write(number) == index) << key(index) << " never had " << value;
  }
  void read_some(const LocalCache& local, detail::Random& random) const {
    const std::size_t first = random() % (key_count - 20);
    const auto values = local.get_all(std::vector<std::string_view>(&keys[first], &keys[first + 20]));
    for (std::size_t i = 0; values && i < values->size(); ++i) {
      if ((*values)[i]) check_read(first + i, (*values)[i]->view());
    }
  }
  bool agrees(const LocalCache& local, const std::map<std::string, std::string>& truth) const {
    const auto values = local.get_all(std::vector<std::string_view>(keys.begin(), keys.end()));
    for (std::size_t i = 0; values && i < key_count; ++i) {
      const auto found = truth.find(keys[i]);
      if (((*values)[i] ? (*values)[i]->view() : "") != (found != truth.end() ? found->second : "")) return false;
    }
    return values.has_value();
  }

  void run_through(const std::function<void()>& mishap, const std::vector<LocalCache>& locals) {
    const auto await_writes = [&] {
      const std::size_t enough = written + 100;
      EXPECT_TRUE(eventually([&] { return written >= enough; }));
    };
    std::vector<std::jthread> threads;
    threads.reserve(locals.size());
    for (std::size_t i = 0; i < locals.size(); ++i) {
      threads.emplace_back([&, i](const std::stop_token& stop) {
        detail::Random random(begun + i);
        for (int step = 0; step < 100'000 && !stop.stop_requested(); ++step) {
          write_next(locals[i]);
          read_some(locals[i], random);
          std::this_thread::sleep_for(1ms);
        }
      });
    }
    await_writes();
    mishap();
    await_writes();
    for (std::jthread& thread : threads) thread.request_stop();
  }

  /// From when the last of them was connected.
  Time::duration time_to_agree(const std::vector<LocalCache>& locals, Master& master) const {
    Time::time_point connected = Time::now();
    Time::time_point checked = connected;
    const std::map<std::string, std::string> truth = values_at(master, keys);
    EXPECT_TRUE(eventually([&] {
      checked = Time::now();
      const auto is_connected = [](const LocalCache& local) {
        return local.stats().state == LocalCacheState::connected;
      };
      if (!std::ranges::all_of(locals, is_connected)) connected = checked;
      return std::ranges::all_of(locals,
                                 [&](const LocalCache& local) { return is_connected(local) && agrees(local, truth); });
    }));
    return checked - connected;
  }

  std::vector<std::string> keys;
  std::atomic<std::size_t> begun = 0;
  std::atomic<std::size_t> written = 0;
};

INSTANTIATE_TEST_SUITE_P(On, Mishaps, every_master, name_of);

TEST_P(Mishaps, EveryCacheAgreesWithTheMasterOnceWritesStop) {
  const std::unique_ptr<Backend> backend = Backend::start(GetParam());
  std::vector<LocalCache> locals;
  for (std::size_t i = 0; i < 4; ++i) {
    // Without a time to live, only news of a change can put a copy right.
    const LocalCacheOptions options{
        .off_heap = i < 2, .update_mode = i % 2 == 0 ? UpdateMode::pull : UpdateMode::push, .max_time_to_live = 0s};
    locals.push_back(LocalCache::create(cache(), key(i), backend->connect(), options).value());
  }
  while (begun < key_count) write_next(locals[0]);
  time_to_agree(locals, *backend->connect());

  for (const auto& [name, mishap] : backend->mishaps()) {
    SCOPED_TRACE(name);
    run_through(mishap, locals);
    const Time::duration taken = time_to_agree(locals, *backend->connect());
    std::cout << "After " << name << ", they agreed within " << taken / 1ms << " ms\n";
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
    EXPECT_LE(taken, LocalCacheOptions().batch_timeout + 1s);
#endif
  }
}

}  // namespace
}  // namespace headroom::test
