// Limits and usage, read from fixture folders in the formats of the kernel's cgroup documentation.
#include "base/src/system/cgroup.hpp"

#include "regions/src/core/cache_core.hpp"
#include "resource-manager/src/process_memory.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

class Cgroups : public testing::Test {
 protected:
  void join_v2(const std::string& group, const std::string& subtree = "/") {
    root.write("/proc/self/cgroup", "0::" + group + "\n");
    root.write("/proc/self/mountinfo", "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 " + subtree +
                                           " /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n");
  }
  void join_v1(const std::string& group) {
    root.write("/proc/self/cgroup", "5:cpuset:/\n4:memory:" + group + "\n3:cpu,cpuacct:" + group + "\n0::/\n");
    root.write("/proc/self/mountinfo",
               "31 22 0:27 / /cg/unified rw - cgroup2 cgroup2 rw\n"
               "32 22 0:28 / /cg/cpuset rw - cgroup cgroup rw,cpuset\n"
               "33 22 0:29 / /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
               "34 22 0:30 / /cg/my\\040memory rw - cgroup cgroup rw,memory\n");
  }
  std::size_t limit() const { return detail::ProcessMemory(root.path()).limit(); }

  TemporaryDirectory root;
};

TEST_F(Cgroups, WithoutAnyTheLimitIsPhysicalMemoryAndThereIsNoQuota) {
  const auto physical = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  EXPECT_EQ(limit(), physical);
  EXPECT_EQ(detail::cgroup_cpu_quota(root.path()), std::nullopt);
}

TEST_F(Cgroups, TheTightestOfNestedV2LimitsHolds) {
  join_v2("/pod/app");
  root.write("/sys/fs/cgroup/pod/app/memory.max", "max\n");
  root.write("/sys/fs/cgroup/pod/app/cpu.max", "max 100000\n");
  root.write("/sys/fs/cgroup/pod/memory.max", "104857600\n");
  root.write("/sys/fs/cgroup/pod/cpu.max", "150000 100000\n");
  EXPECT_EQ(limit(), 100_MiB);
  EXPECT_EQ(detail::cgroup_cpu_quota(root.path()), 1.5);
  root.write("/sys/fs/cgroup/pod/app/memory.high", "52428800\n");
  EXPECT_EQ(limit(), 50_MiB);
}

TEST_F(Cgroups, AContainerThatSeesOnlyItsOwnSubtreeFindsItsLimit) {
  join_v2("/docker/abc", "/docker/abc");
  root.write("/sys/fs/cgroup/memory.max", "104857600\n");
  EXPECT_EQ(limit(), 100_MiB);
}

TEST_F(Cgroups, V1ControllersAreFoundOnTheirOwnMounts) {
  join_v1("/job");
  root.write("/cg/my memory/memory.limit_in_bytes", "9223372036854771712\n");
  root.write("/cg/my memory/job/memory.limit_in_bytes", "104857600\n");
  root.write("/cg/cpu,cpuacct/cpu.cfs_quota_us", "-1\n");
  root.write("/cg/cpu,cpuacct/cpu.cfs_period_us", "100000\n");
  root.write("/cg/cpu,cpuacct/job/cpu.cfs_quota_us", "50000\n");
  root.write("/cg/cpu,cpuacct/job/cpu.cfs_period_us", "100000\n");
  EXPECT_EQ(limit(), 100_MiB);
  EXPECT_EQ(detail::cgroup_cpu_quota(root.path()), 0.5);
}

TEST_F(Cgroups, V1TellsOfALimitOnAnAncestorThatIsOutOfSight) {
  join_v1("/");
  root.write("/cg/my memory/memory.limit_in_bytes", "9223372036854771712\n");
  root.write("/cg/my memory/memory.stat", "cache 0\nhierarchical_memory_limit 104857600\n");
  EXPECT_EQ(limit(), 100_MiB);
}

TEST_F(Cgroups, V2UsageIsTheLimitingGroupsChargeLessReclaimableCache) {
  join_v2("/pod/app");
  root.write("/sys/fs/cgroup/pod/app/memory.current", "1\n");
  root.write("/sys/fs/cgroup/pod/memory.max", "104857600\n");
  root.write("/sys/fs/cgroup/pod/memory.current", "90000\n");
  root.write("/sys/fs/cgroup/pod/memory.stat",
             "anon 30000\nfile 55000\nshmem 5000\ninactive_anon 1\ninactive_file 40000\nactive_file 10000\n"
             "slab_reclaimable 2000\nslab_unreclaimable 3000\n");
  detail::ProcessMemory memory(root.path());
  memory.limit();
  EXPECT_EQ(memory.used_against_limit(0), 38'000U);
}

TEST_F(Cgroups, V1UsageCountsTheWholeSubtree) {
  join_v1("/job");
  root.write("/cg/my memory/job/memory.limit_in_bytes", "104857600\n");
  root.write("/cg/my memory/job/memory.usage_in_bytes", "90000\n");
  root.write("/cg/my memory/job/memory.stat",
             "inactive_file 1\nactive_file 2\ntotal_inactive_file 40000\ntotal_active_file 10000\n");
  detail::ProcessMemory memory(root.path());
  memory.limit();
  EXPECT_EQ(memory.used_against_limit(0), 40'000U);
}

TEST_F(Cgroups, WithoutALimitUsageIsTheProcesssOwnAnonymousSharedAndLockedMemory) {
  root.write(
      "/proc/self/status",
      "Name:\tRssAnon: 7\nVmLck:\t     300 kB\nVmRSS:\t    6020 kB\nRssAnon:\t    1000 kB\nRssFile:\t    5000 kB\n"
      "RssShmem:\t      20 kB\n");
  detail::ProcessMemory memory(root.path());
  memory.limit();
  EXPECT_EQ(memory.used_against_limit(200_KiB), 1120_KiB);
}

TEST_F(Cgroups, V1UsageLeavesOutTheKernelsCacheOfFileNames) {
  join_v1("/job");
  root.write("/cg/my memory/job/memory.limit_in_bytes", "209715200\n");
  root.write("/cg/my memory/job/memory.usage_in_bytes", std::to_string(144_MiB) + "\n");
  root.write("/cg/my memory/job/memory.kmem.usage_in_bytes", std::to_string(114_MiB) + "\n");
  root.write("/cg/my memory/job/memory.stat", "total_inactive_file 0\ntotal_active_file 0\n");
  detail::ProcessMemory memory(root.path());
  memory.limit();
  EXPECT_EQ(memory.used_against_limit(0), 30_MiB);
}

TEST_F(Cgroups, AStatusFileThatIsCutShortOrUnfamiliarGivesACoarserFigureAndOneWarning) {
  root.write("/proc/self/statm", "9000 " + std::to_string(7_MiB / static_cast<std::size_t>(getpagesize())) + " 0\n");
  const std::vector<std::pair<std::string, std::size_t>> cases{{"VmRSS:\t 6144 kB\n", 6_MiB},
                                                               {"VmRSS:\t 6144 kB\nRssAnon:\t 1", 6_MiB},
                                                               {"VmRSS:\t 6144 kB\nRssAnon:\t many\n", 6_MiB},
                                                               {"VmRSS:\t 61", 7_MiB},
                                                               {"", 7_MiB}};
  for (const auto& [status, expected] : cases) {
    root.write("/proc/self/status", status);
    detail::ProcessMemory memory(root.path());
    EXPECT_EQ(memory.anonymous_bytes(), expected) << status;
    EXPECT_THAT(std::string(memory.next_warning()), testing::HasSubstr("RssAnon"));
    EXPECT_EQ(memory.used_against_limit(0), expected) << status;
    EXPECT_EQ(memory.next_warning(), "");
  }
}

TEST_F(Cgroups, ALimitThatBecomesUnreadableStaysAsItWas) {
  join_v2("/app");
  for (const char* text : {"", "1048", "unlimited\n"}) {
    root.write("/sys/fs/cgroup/app/memory.max", "104857600\n");
    detail::ProcessMemory memory(root.path());
    ASSERT_EQ(memory.limit(), 100_MiB);
    root.write("/sys/fs/cgroup/app/memory.max", text);
    EXPECT_EQ(memory.limit(), 100_MiB);
    EXPECT_THAT(std::string(memory.next_warning()), testing::HasSubstr("limit of the cgroup cannot be read"));
  }
}

TEST_F(Cgroups, OnAKernelLikeGvisorACacheKeepsToItsMaximumAndSaysWhatItCannotSee) {
  join_v2("/app");
  root.write("/sys/fs/cgroup/app/memory.max", "104857600\n");
  root.write("/proc/self/status", "VmRSS:\t 97280 kB\n");
  Record<std::string> log;
  const CacheOptions options{.critical_process_percentage = 90,
                             .log_level = LogLevel::info,
                             .log_sink = [&](LogLevel, std::string_view line) { log.add(std::string(line)); }};
  Cache cache = detail::CacheCore::create(options, {.root = root.path()}).value();
  EXPECT_TRUE(fails(cache.create_region("r")->put("a", "b"), Errc::low_memory, "95 MiB of 100 MiB"));
  cache.close();
  for (const char* words : {"100 MiB, from ", "/app/memory.max", "RssAnon", "memory.stat"}) {
    EXPECT_THAT(log.items(), testing::Contains(testing::HasSubstr(words)).Times(1));
  }
}

TEST_F(Cgroups, WithoutProcACacheCountsItsOwnMemory) {
  const CacheOptions options{
      .max_process_memory = 16_MiB, .critical_process_percentage = 90, .log_level = LogLevel::off};
  Cache cache = detail::CacheCore::create(options, {.root = root.path()}).value();
  EXPECT_THAT(fill(cache.create_region("r").value(), 64_KiB).first,
              testing::AllOf(testing::Gt(200U), testing::Lt(256U)));
}

TEST_F(Cgroups, ACacheFollowsALimitThatChangesAndCountsItsNeighbours) {
  join_v2("/app");
  root.write("/sys/fs/cgroup/app/memory.max", "209715200\n");
  root.write("/sys/fs/cgroup/app/memory.current", "99614720\n");
  root.write("/sys/fs/cgroup/app/memory.stat", "inactive_file 0\nactive_file 0\n");
  const CacheOptions options{
      .off_heap_memory_size = 64_MiB, .critical_process_percentage = 90, .log_level = LogLevel::off};
  Cache cache = detail::CacheCore::create(options, {.root = root.path()}).value();
  ResourceManager& resources = cache.resource_manager();
  const Region region = cache.create_region("r").value();
  EXPECT_EQ(resources.max_process_memory(), 200_MiB);
  EXPECT_EQ(resources.stats(Resource::heap).max_memory, 136_MiB);
  EXPECT_TRUE(succeeds(region.put("a", "b")));

  root.write("/sys/fs/cgroup/app/memory.max", "104857600\n");
  ASSERT_TRUE(eventually([&] { return resources.level(Resource::process) == Level::critical; }));
  EXPECT_EQ(resources.stats(Resource::heap).max_memory, 36_MiB);
  EXPECT_TRUE(fails(region.put("a", "b"), Errc::low_memory, "process memory is critical: 95 MiB of 100 MiB"));

  ASSERT_TRUE(succeeds(resources.set_max_process_memory(1_GiB)));
  EXPECT_TRUE(succeeds(region.put("a", "b")));
  ASSERT_TRUE(succeeds(resources.set_max_process_memory(0)));
  EXPECT_EQ(resources.max_process_memory(), 100_MiB);
}

}  // namespace
}  // namespace headroom::test
