#include "tests/support/support.hpp"

#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <latch>
#include <thread>

#include "base/src/random.hpp"
#include "regions/src/core/cache_core.hpp"
#include "tests/support/structure_check.hpp"

namespace headroom {

void PrintTo(Level level, std::ostream* out) { *out << to_string(level); }

namespace test {

testing::AssertionResult is_error(const Error* error, Errc code, std::string_view words) {
  if (error == nullptr) return testing::AssertionFailure() << "it succeeded";
  const std::string message = error->message();
  if (error->code() == code && message.find(words) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << to_string(error->code()) << ": " << message;
}

std::string key(std::size_t number) { return "key:" + std::to_string(number); }

std::string bytes(std::size_t seed, std::size_t size) {
  // A random stretch of odd length, repeated: quick to make, and any shifted or mixed copy differs.
  constexpr std::size_t period = 61;
  std::string text(size, '\0');
  detail::Random random(seed);
  for (std::size_t at = 0; at < std::min(size, period); at += 8) {
    const std::uint64_t word = random();
    std::memcpy(&text[at], &word, std::min<std::size_t>(8, size - at));
  }
  for (std::size_t done = period; done < size; done *= 2)
    std::memcpy(&text[done], text.data(), std::min(done, size - done));
  return text;
}

std::string value_at(const Region& region, std::string_view key) {
  const Result<Value> value = region.get(key);
  return value ? std::string(value->view()) : "<" + std::string(to_string(value.error().code())) + ">";
}

std::pair<std::size_t, Error> fill(const Region& region, std::size_t size, std::size_t first) {
  for (std::size_t n = first;; ++n) {
    if (const Result<> stored = region.put(key(n), bytes(n, size)); !stored) return {n, stored.error()};
  }
}

testing::AssertionResult put_range(const Region& region, std::size_t first, std::size_t count, std::size_t size) {
  for (std::size_t n = first; n < first + count; ++n) {
    if (const Result<> stored = region.put(key(n), bytes(n, size)); !stored) return succeeds(stored) << " at " << n;
  }
  return testing::AssertionSuccess();
}

bool eventually(const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(60);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return true;
}

void in_parallel(std::size_t count, const std::function<void(std::size_t)>& body) {
  std::latch ready(static_cast<std::ptrdiff_t>(count));
  std::vector<std::jthread> threads;
  threads.reserve(count);
  for (std::size_t index = 0; index < count; ++index) {
    threads.emplace_back([&, index] {
      ready.arrive_and_wait();
      body(index);
    });
  }
}

std::size_t threads_named(std::string_view prefix) {
  std::size_t count = 0;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    std::string name;
    std::ifstream(task.path() / "comm") >> name;
    if (name.starts_with(prefix)) ++count;
  }
  return count;
}

testing::AssertionResult passes_in_child(const std::function<void()>& body) {
  static_cast<void>(std::fflush(nullptr));
  const pid_t child = fork();
  if (child == 0) {
    alarm(120);
    body();
    std::exit(testing::Test::HasFailure() ? 1 : 0);  // NOLINT(concurrency-mt-unsafe): hosts do call it like this.
  }
  int status = 0;
  if (waitpid(child, &status, 0) == child && status == 0) return testing::AssertionSuccess();
  if (WIFSIGNALED(status)) return testing::AssertionFailure() << "the child got signal " << WTERMSIG(status);
  return testing::AssertionFailure() << "the child failed";
}

std::size_t process_bytes(std::string_view field) {
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(std::string(field) + ":")) return std::stoull(line.substr(field.size() + 1)) * 1_KiB;
  }
  throw std::runtime_error("/proc/self/status has no " + std::string(field));
}

void stop_background_work_of(Cache& cache) {
  // This starts the log's thread, which the monitor would otherwise do.
  cache.resource_manager().subscribe([](const LevelChange&) {})->cancel();
  detail::CacheCore::of(cache).stop_background_work();
}

TemporaryDirectory::TemporaryDirectory()
    : path_(std::filesystem::canonical(std::filesystem::temp_directory_path()) / "headroom-test-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) throw std::system_error(errno, std::generic_category(), path_);
}

TemporaryDirectory::~TemporaryDirectory() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

void TemporaryDirectory::write(const std::string& name, std::string_view text) const {
  const std::filesystem::path file = path_ + name;
  std::filesystem::create_directories(file.parent_path());
  // Renamed into place, so that a reader never sees half of it.
  std::ofstream(path_ + "/new") << text;
  std::filesystem::rename(path_ + "/new", file);
}

Cache& CacheTest::open(CacheOptions options) {
  if (!options.log_sink) options.log_level = LogLevel::off;
  if (options.max_process_memory == 0) options.max_process_memory = 1024_GiB;
  TearDown();
  Result<Cache> created = Cache::create(options);
  if (!created) throw std::runtime_error(created.error().message());
  return cache_.emplace(std::move(*created));
}

Region CacheTest::make_region(const RegionOptions& options) {
  if (!cache_) open();
  const Result<Region> region = cache_->create_region("region" + std::to_string(regions_made_++), options);
  if (!region) throw std::runtime_error(region.error().message());
  return *region;
}

void CacheTest::TearDown() {
  if (cache_) {
    EXPECT_EQ(structure_fault(*cache_), "");
  }
  cache_.reset();
}

}  // namespace test
}  // namespace headroom
