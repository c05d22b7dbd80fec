// Usage: local_cache_bench REDIS_PORT ENTRIES. bench/server.py starts the Redis and runs this.
// Times a local cache's hit, a plain region's read and a GET from that Redis, in turns, and prints a Markdown table.
#include <hiredis/hiredis.h>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <span>
#include <stdexcept>

#include <headroom/local_cache.hpp>
#include <headroom/redis_master.hpp>

#include "bench/harness.hpp"

namespace headroom::bench {
namespace {

constexpr std::size_t value_size = 100;
constexpr std::size_t rounds = 21;

void fill_region_and_master(const Region& region, Master& master, std::size_t entries) {
  for (std::size_t first = 0; first < entries; first += 1000) {
    std::vector<Key> keys;
    std::vector<Operation> puts;
    for (std::size_t n = first; n < std::min(first + 1000, entries); ++n) keys.push_back(Key::of(n));
    puts.reserve(keys.size());
    for (const Key& key : keys) puts.push_back(Operation::put(key.view(), value_of_size(value_size)));
    if (!region.commit(puts) || !master.commit(puts)) throw std::runtime_error("a put was refused");
  }
}

void fetch_everything(const LocalCache& local, std::size_t entries) {
  for (std::size_t first = 0; first < entries; first += 1000) {
    std::vector<Key> keys;
    for (std::size_t n = first; n < std::min(first + 1000, entries); ++n) keys.push_back(Key::of(n));
    std::vector<std::string_view> views(keys.size());
    std::ranges::transform(keys, views.begin(), &Key::view);
    local.get_all(views).value();
  }
}

/// Nanoseconds for each of `count` reads, which go on from where the last ones stopped.
template <typename Read>
[[gnu::noinline]] double time_reads(std::span<const Key> requests, std::size_t& at, std::size_t count, Read read) {
  std::array<char, value_size> out{};
  const auto copy_out = [&](std::string_view value) {
    std::memcpy(out.data(), value.data(), value.size());
    benchmark::DoNotOptimize(out);
  };
  const auto start = std::chrono::steady_clock::now();
  for (std::size_t i = 0; i < count; ++i) {
    if (!read(requests[at++ & (requests.size() - 1)].view(), copy_out)) throw std::runtime_error("a read failed");
  }
  return std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now() - start).count() /
         static_cast<double>(count);
}

double median(std::vector<double> samples) {
  std::ranges::sort(samples);
  return samples[samples.size() / 2];
}

void compare(const std::string& port, std::size_t entries) {
  Cache cache = Cache::create({.off_heap_memory_size = 512_MiB}).value();
  const Region plain = cache.create_region("plain", {.off_heap = true, .eviction = Eviction::heap_lru()}).value();
  const auto master = redis_master({.addresses = {"127.0.0.1:" + port}, .timeout = std::chrono::minutes(1)}).value();
  fill_region_and_master(plain, *master, entries);
  const LocalCache local = LocalCache::create(cache, "local", master, {.off_heap = true}).value();
  fetch_everything(local, entries);

  const std::unique_ptr<redisContext, void (*)(redisContext*)> redis(redisConnect("127.0.0.1", std::stoi(port)),
                                                                     redisFree);
  const auto get_from_redis = [&](std::string_view key, auto use) {
    const std::unique_ptr<void, void (*)(void*)> owner(redisCommand(redis.get(), "GET %b", key.data(), key.size()),
                                                       freeReplyObject);
    const auto* reply = static_cast<const redisReply*>(owner.get());
    return reply != nullptr && reply->type == REDIS_REPLY_STRING && (use({reply->str, reply->len}), true);
  };

  std::puts("| Keys | Plain read, ns | Local hit | GET from Redis | Hit / plain | GET / hit |");
  std::puts("| --- | --- | --- | --- | --- | --- |");
  for (const auto& [name, popularity] :
       {std::pair{"Zipf", Popularity::zipf}, {"Uniform", Popularity::uniform}, {"One hot key", Popularity::one_key}}) {
    const std::vector<Key> requests = make_requests(popularity, entries);
    std::array<std::vector<double>, 5> columns;
    for (std::size_t round = 0, at = 0; round < rounds; ++round) {
      const double read =
          time_reads(requests, at, entries / 2, [&](auto key, auto use) { return plain.read(key, use); });
      const double hit =
          time_reads(requests, at, entries / 2, [&](auto key, auto use) { return local.read(key, use); });
      const double get = time_reads(requests, at, entries / 200, get_from_redis);
      for (std::size_t i = 0; const double figure : {read, hit, get, hit / read, get / hit})
        columns.at(i++).push_back(figure);
    }
    std::printf("| %s | %.0f | %.0f | %.0f | %.2f | %.0f |\n", name, median(columns[0]), median(columns[1]),
                median(columns[2]), median(columns[3]), median(columns[4]));
  }
  if (local.stats().fetches != entries) throw std::runtime_error("some reads of the local cache were not hits");
}

}  // namespace
}  // namespace headroom::bench

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape): a benchmark that throws should abort.
  if (argc != 3) return 2;
  headroom::bench::compare(argv[1], std::stoul(argv[2]));
}
