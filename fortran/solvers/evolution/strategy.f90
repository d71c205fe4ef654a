!> The evolution strategy with covariance matrix adaptation, CMA-ES, with the negative weights and
!> the default rates of Hansen (2016). It draws generations and learns from their order, and knows
!> nothing of functions or bounds.
module thalweg_evolution_strategy
    use thalweg_blas, only: dgemm, dgemv
    use thalweg_kinds, only: dp, eps
    use thalweg_lapack, only: dsyev
    use thalweg_random_stream, only: random_stream
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: usual_population

    type, public :: evolution_strategy
        integer :: n = 0, population = 0, generation = 0
        !> The distribution is mean + sigma (axes) diag(lengths) z, for a standard normal z.
        real(dp), allocatable :: mean(:)
        real(dp) :: sigma = 0
        !> Member i of the last generation is mean + sigma steps(:, i).
        real(dp), allocatable :: steps(:, :)
        !> Whether the covariance is too nearly singular to go on with.
        logical :: degenerate = .false.
        real(dp), allocatable, private :: covariance(:, :), axes(:, :), lengths(:), z(:, :)
        real(dp), allocatable, private :: weights(:), path(:), sigma_path(:), shift(:), work(:)
        !> The effective number of parents, and the rates of learning.
        real(dp), private :: parents = 0, path_rate = 0, sigma_rate = 0, damping = 0
        real(dp), private :: rank_one_rate = 0, rank_mu_rate = 0
    contains
        procedure, non_overridable :: begin, draw, learn, deviation
    end type evolution_strategy

contains

    pure integer function usual_population(n)
        integer, intent(in) :: n
        usual_population = 4 + int(3*log(real(n, dp)))
    end function usual_population

    subroutine begin(self, mean, sigma, population, stat)
        class(evolution_strategy), intent(inout) :: self
        real(dp), intent(in) :: mean(:), sigma
        integer, intent(in) :: population
        integer, intent(out) :: stat
        integer :: j, n

        call forget(self)
        n = size(mean)
        allocate (self%mean(n), self%steps(n, population), self%covariance(n, n), self%axes(n, n), &
            self%lengths(n), self%z(n, population), self%weights(population), self%path(n), &
            self%sigma_path(n), self%shift(n), self%work(3*n), source=0.0_dp, stat=stat)
        if (stat /= 0) return
        self%n = n
        self%population = population
        self%mean(:) = mean
        self%sigma = sigma
        self%lengths(:) = 1
        do j = 1, n
            self%covariance(j, j) = 1
            self%axes(j, j) = 1
        end do
        call set_rates(self)
    end subroutine begin

    !> intent(out) frees every array and restores every default.
    subroutine forget(self)
        type(evolution_strategy), intent(out) :: self
        self%n = 0
    end subroutine forget

    pure subroutine set_rates(self)
        type(evolution_strategy), intent(inout) :: self
        real(dp) :: n, rejected, most
        integer :: i, half

        n = self%n
        half = self%population/2
        associate (w => self%weights, mu => self%parents, c1 => self%rank_one_rate, &
            cmu => self%rank_mu_rate)
            do i = 1, self%population
                w(i) = log((self%population + 1)/(2.0_dp*i))
            end do
            mu = sum(w(:half))**2/sum(w(:half)**2)
            rejected = sum(w(half + 1:))**2/sum(w(half + 1:)**2)
            self%path_rate = (4 + mu/n)/(n + 4 + 2*mu/n)
            self%sigma_rate = (mu + 2)/(n + mu + 5)
            self%damping = 1 + self%sigma_rate + 2*max(0.0_dp, sqrt((mu - 1)/(n + 1)) - 1)
            c1 = 2/((n + 1.3_dp)**2 + mu)
            cmu = min(0.99_dp - c1, 2*(mu - 1.75_dp + 1/mu)/((n + 2)**2 + mu))
            most = min(1 + c1/cmu, 1 + 2*rejected/(mu + 2), (1 - c1 - cmu)/(n*cmu))
            w(:half) = w(:half)/sum(w(:half))
            w(half + 1:) = -most*w(half + 1:)/sum(w(half + 1:))
        end associate
    end subroutine set_rates

    subroutine draw(self, random)
        class(evolution_strategy), intent(inout) :: self
        type(random_stream), intent(inout) :: random
        integer :: i

        do i = 1, self%population
            call random%draw_normal(self%z(:, i))
            self%shift(:) = self%lengths*self%z(:, i)
            call dgemv("N", self%n, self%n, 1.0_dp, self%axes, self%n, self%shift, 1, 0.0_dp, &
                self%steps(:, i), 1)
        end do
    end subroutine draw

    !> Move the distribution towards the better members. `order` lists them, best first.
    subroutine learn(self, order)
        class(evolution_strategy), intent(inout) :: self
        integer, intent(in) :: order(:)
        real(dp) :: expected, length
        logical :: steady
        integer :: i, interval

        self%generation = self%generation + 1
        associate (n => self%n, cs => self%sigma_rate, cc => self%path_rate, mu => self%parents)
            self%shift(:) = 0
            self%work(:n) = 0
            do i = 1, self%population/2
                self%shift(:) = self%shift + self%weights(i)*self%steps(:, order(i))
                self%work(:n) = self%work(:n) + self%weights(i)*self%z(:, order(i))
            end do
            self%mean(:) = self%mean + self%sigma*self%shift
            call dgemv("N", n, n, sqrt(cs*(2 - cs)*mu), self%axes, n, self%work, 1, 1 - cs, &
                self%sigma_path, 1)
            expected = sqrt(real(n, dp))*(1 - 1/(4.0_dp*n) + 1/(21.0_dp*n*n))
            length = norm(n, self%sigma_path)/expected
            steady = length < (1.4_dp + 2.0_dp/(n + 1))*sqrt(1 - (1 - cs)**(2*self%generation))
            self%path(:) = (1 - cc)*self%path
            if (steady) self%path(:) = self%path + sqrt(cc*(2 - cc)*mu)*self%shift
            self%sigma = self%sigma*exp(min(1.0_dp, cs/self%damping*(length - 1)))
        end associate
        call update_covariance(self, order, steady)
        interval = max(1, int(0.5_dp/(self%n*(self%rank_one_rate + self%rank_mu_rate))))
        if (modulo(self%generation, interval) == 0) call decompose(self)
    end subroutine learn

    !> The normal numbers are overwritten by the weighted steps.
    subroutine update_covariance(self, order, steady)
        type(evolution_strategy), intent(inout) :: self
        integer, intent(in) :: order(:)
        logical, intent(in) :: steady
        real(dp) :: kept, weight
        integer :: i, j

        associate (n => self%n, c1 => self%rank_one_rate, cmu => self%rank_mu_rate)
            kept = 1 - c1 - cmu*sum(self%weights)
            if (.not. steady) kept = kept + c1*self%path_rate*(2 - self%path_rate)
            do i = 1, self%population
                weight = self%weights(i)
                if (weight < 0) weight = weight*n/max(sum(self%z(:, order(i))**2), eps)
                self%z(:, order(i)) = weight*self%steps(:, order(i))
            end do
            call dgemm("N", "T", n, n, self%population, cmu, self%z, n, self%steps, n, kept, &
                self%covariance, n)
            do j = 1, n
                self%covariance(:, j) = self%covariance(:, j) + c1*self%path(j)*self%path
            end do
        end associate
    end subroutine update_covariance

    subroutine decompose(self)
        type(evolution_strategy), intent(inout) :: self
        integer :: info

        self%axes(:, :) = self%covariance
        call dsyev("V", "L", self%n, self%axes, self%n, self%lengths, self%work, 3*self%n, info)
        self%degenerate = info /= 0 .or. .not. self%lengths(1) > 50*eps*self%lengths(self%n)
        if (.not. self%degenerate) self%lengths(:) = sqrt(self%lengths)
    end subroutine decompose

    !> The standard deviation of variable j.
    pure real(dp) function deviation(self, j)
        class(evolution_strategy), intent(in) :: self
        integer, intent(in) :: j
        deviation = self%sigma*sqrt(max(self%covariance(j, j), 0.0_dp))
    end function deviation

end module thalweg_evolution_strategy
