// Two services read one master through caches of their own. Give it a Redis or Headroom server's address to use that.
#include <headroom/headroom.hpp>
#include <headroom/local_cache.hpp>
#include <headroom/redis_master.hpp>
#include <iostream>
#include <thread>

using namespace headroom;
using namespace std::chrono_literals;

int main(int argc, char** argv) {
  Cache cache = Cache::create({.off_heap_memory_size = 64_MiB}).value();
  const auto master = argc > 1 ? redis_master({.addresses = {argv[1]}, .key_prefix = "example:"}).value()
                               : region_master(cache.create_region("master").value()).value();
  const Result<LocalCache> shop = LocalCache::create(cache, "shop", master, {.off_heap = true});
  const Result<LocalCache> till = LocalCache::create(cache, "till", master, {.update_mode = UpdateMode::push});
  if (!shop || !till) {
    std::cerr << (shop ? till : shop).error().message() << '\n';
    return 1;
  }

  if (!shop->put("price:tea", "2.50")) return 1;
  std::cout << "The till reads " << till->get("price:tea").value().view() << '\n';
  if (!shop->put("price:tea", "2.75")) return 1;
  while (till->get("price:tea").value().view() != "2.75") std::this_thread::sleep_for(10ms);
  const RegionStats reads = till->region().stats();
  std::cout << "Then 2.75, and " << reads.gets - reads.misses << " of its " << reads.gets << " reads were local\n";
}
