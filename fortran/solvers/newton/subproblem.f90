!> The minimum of a quadratic within a ball, nearly exactly, whatever the signs of its curvatures
!> (More and Sorensen 1983; inverse iteration for the hard case as in Gould, Robinson and Thorne
!> 2010). The step solves (A + shift I) step = -g, for a shift that makes the matrix definite.
module thalweg_trust_region_subproblem
    use thalweg_cholesky, only: factor_cholesky, least_blocked_order
    use thalweg_kinds, only: dp, eps, golden, is_finite
    use thalweg_options, only: basic_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_triangular, only: solve_lower, solve_lower_transposed
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    ! The relative error allowed in the step's length, and in the reduction that it makes.
    real(dp), parameter :: slack = 0.1_dp
    ! Enough to narrow the shift from the whole range of the numbers; two or three are usual.
    integer, parameter :: max_factorizations = 50

    !> Of each array only the leading `order` rows and columns are used.
    type, public :: trust_region_subproblem
        integer :: order = 0
        !> The lower triangle of A, and g.
        real(dp), allocatable :: matrix(:, :), gradient(:)
        real(dp), allocatable :: step(:)
        !> Whether the step is the quadratic's own minimum, and whether A has negative curvature.
        logical :: interior = .false., indefinite = .false.
        !> Scratch, which is free between solves.
        real(dp), allocatable :: factor(:, :)
        !> A unit vector of low curvature.
        real(dp), allocatable, private :: flattest(:), work(:)
        !> The shift lies between these.
        real(dp), private :: low = 0, high = 0
    contains
        procedure, non_overridable :: prepare, solve
    end type trust_region_subproblem

contains

    subroutine prepare(self, n, outcome)
        class(trust_region_subproblem), intent(inout) :: self
        integer, intent(in) :: n
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%matrix(n, n), self%factor(n, n), self%gradient(n), self%step(n), &
            self%flattest(n), self%work(n), stat=stat)
        call outcome%check_allocation(stat)
    end subroutine prepare

    !> Find the step. The diagonal of the matrix is raised by its rounding error.
    subroutine solve(self, radius, options, outcome)
        class(trust_region_subproblem), intent(inout) :: self
        real(dp), intent(in) :: radius
        class(basic_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome
        real(dp) :: shift, length, next
        logical :: settled
        integer :: attempt, m

        m = self%order
        call bracket(self, radius)
        shift = 0
        if (self%indefinite) shift = between(self)
        length = 0
        do attempt = 1, max_factorizations
            next = 0
            if (factorized(self, shift)) then
                call shifted_step(self, shift, radius, length, next)
                self%interior = shift == 0 .and. length <= radius
                if (self%interior) return
                if (abs(length - radius) <= slack*radius) exit
                if (length < radius) then
                    call try_hard_case(self, shift, radius, length, settled)
                    if (settled) return
                    self%high = shift
                else
                    self%low = shift
                end if
            end if
            if (m >= least_blocked_order) call options%poll(outcome)
            if (self%high - self%low <= eps*self%high .or. .not. outcome%running()) exit
            shift = next
            if (.not. (shift > self%low .and. shift < self%high)) shift = between(self)
        end do
        if (.not. is_finite(length)) self%step(:m) = 0
        if (length >= (1 - slack)*radius) self%step(:m) = self%step(:m)*(radius/length)
    end subroutine solve

    !> Bound the shift by the diagonal and by Gershgorin's discs.
    subroutine bracket(self, radius)
        type(trust_region_subproblem), intent(inout) :: self
        real(dp), intent(in) :: radius
        real(dp) :: slope_ratio, least
        integer :: j, m

        m = self%order
        associate (a => self%matrix, discs => self%work)
            slope_ratio = norm(m, self%gradient)/radius
            ! A matrix that is singular to within rounding is to pass for definite.
            least = max(eps**2*slope_ratio, sqrt(tiny(least)))
            discs(:m) = 0
            self%low = 0
            self%high = 0
            do j = 1, m
                a(j, j) = a(j, j) + (2*m*eps*abs(a(j, j)) + least)
                discs(j + 1:m) = discs(j + 1:m) + abs(a(j + 1:m, j))
                self%low = max(self%low, -a(j, j))
                self%high = max(self%high, discs(j) + sum(abs(a(j + 1:m, j))) - a(j, j))
                ! Irregular, so that no symmetry of the problem hides an eigenvector from it.
                self%flattest(j) = 0.5_dp + (j*golden - int(j*golden))
            end do
        end associate
        self%high = (1 + slack)*(self%high + slope_ratio)
        self%indefinite = self%low > 0
        self%interior = .false.
        self%step(:m) = 0
    end subroutine bracket

    !> A shift well within the bracket, whose ends may be many orders of magnitude apart.
    pure real(dp) function between(self)
        type(trust_region_subproblem), intent(in) :: self

        between = sqrt(self%low)*sqrt(self%high)
        if (self%low == 0) between = 1.0e-3_dp*self%high
    end function between

    !> Factorize A + shift I. If that fails, the pivot that failed shows how much more is needed.
    logical function factorized(self, shift)
        type(trust_region_subproblem), intent(inout) :: self
        real(dp), intent(in) :: shift
        real(dp) :: pivot
        integer :: j, k, m

        m = self%order
        do j = 1, m
            self%factor(j:m, j) = self%matrix(j:m, j)
            self%factor(j, j) = self%factor(j, j) + shift
        end do
        call factor_cholesky(m, self%factor, k)
        factorized = k == 0
        if (factorized) return

        self%indefinite = .true.
        self%work(:k - 1) = self%matrix(k, :k - 1)
        call solve_lower(k - 1, self%factor, self%work)
        pivot = self%matrix(k, k) + shift - dot(k - 1, self%work, self%work)
        call solve_lower_transposed(k - 1, self%factor, self%work)
        pivot = pivot/(1 + dot(k - 1, self%work, self%work))
        self%low = max(self%low, shift)
        if (pivot < 0 .and. shift - pivot < self%high) self%low = max(self%low, shift - pivot)
    end function factorized

    !> The step for a shift, and the next shift by Newton's method on 1/length = 1/radius.
    subroutine shifted_step(self, shift, radius, length, next)
        type(trust_region_subproblem), intent(inout) :: self
        real(dp), intent(in) :: shift, radius
        real(dp), intent(out) :: length, next
        integer :: m

        m = self%order
        self%step(:m) = -self%gradient(:m)
        call solve_lower(m, self%factor, self%step)
        call solve_lower_transposed(m, self%factor, self%step)
        length = norm(m, self%step)
        next = 0
        if (length == 0 .or. (shift == 0 .and. length <= radius)) return
        self%work(:m) = self%step(:m)/length
        call solve_lower(m, self%factor, self%work)
        next = shift + (length/radius - 1)/dot(m, self%work, self%work)
    end subroutine shifted_step

    !> The step falls short of the boundary. It is `settled` if going on to the boundary along the
    !> direction of least curvature gives nearly all of the reduction that the ball allows.
    subroutine try_hard_case(self, shift, radius, length, settled)
        type(trust_region_subproblem), intent(inout) :: self
        real(dp), intent(in) :: shift, radius, length
        logical, intent(out) :: settled
        real(dp) :: curvature, along, room, further, reduction, decrease
        integer :: k, m

        m = self%order
        associate (z => self%flattest(:m), step => self%step(:m))
            do k = 1, 2
                call solve_lower(m, self%factor, z)
                z = z/norm(m, z)
                call solve_lower_transposed(m, self%factor, z)
                curvature = 1/norm(m, z)
                z = z*curvature
            end do
            curvature = curvature**2
            self%low = max(self%low, shift - curvature)

            along = dot(m, z, step)
            room = (radius - length)*(radius + length)
            further = room/(along + sign(sqrt(along**2 + room), along))
            reduction = -dot(m, self%gradient, step)
            settled = curvature*further**2 <= slack*(reduction + shift*radius**2)
            ! A direction that is merely flat gains nothing, and would lead x astray.
            decrease = shift*room - curvature*further**2
            if (settled .and. decrease > slack*reduction) step = step + further*z
        end associate
    end subroutine try_hard_case

end module thalweg_trust_region_subproblem
