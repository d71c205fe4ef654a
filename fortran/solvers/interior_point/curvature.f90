!> The Hessian of the Lagrangian, as a sum: the terms that the user supplies, and the rest from
!> sparse differences or, where those cannot be had, from secants.
module thalweg_barrier_curvature
    use thalweg_barrier_secants, only: secant_matrix
    use thalweg_constrained_evaluator, only: constrained_evaluator, constrained_point
    use thalweg_kinds, only: all_finite, dp, golden
    use thalweg_normals_source, only: check_shape, normals_source
    use thalweg_sparse_hessian, only: gradient_probe, sparse_hessian
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_stencils, only: forward_point
    implicit none
    private
    public :: irregular

    !> The gradient of the terms whose Hessian is not supplied, with these factors.
    type, extends(gradient_probe) :: missing_terms
        type(constrained_evaluator), pointer :: eval => null()
        type(normals_source), pointer :: source => null()
        real(dp) :: weight = 0
        real(dp), allocatable :: y(:), c(:)
        type(sparse_matrix) :: normals
    contains
        procedure :: evaluate => evaluate_terms
    end type missing_terms

    type, public :: lagrangian_curvature
        logical :: has_supplied = .false., has_differences = .false., has_secants = .false.
        type(sparse_matrix) :: supplied
        type(sparse_hessian) :: differences
        type(secant_matrix) :: secants
        type(missing_terms), private :: terms
        logical, private :: differences_objective = .false.
        logical, allocatable, private :: given(:)
        real(dp), allocatable, private :: y(:), moved(:), g(:)
        !> A function that is smooth in pieces may change its pattern, so that is found again.
        integer, private :: next_search = 30
    contains
        procedure, non_overridable :: prepare, evaluate, learn
    end type lagrangian_curvature

contains

    !> Numbers between 1/2 and 1 that follow no pattern which a problem could share.
    elemental real(dp) function irregular(k)
        integer, intent(in) :: k
        irregular = (1 + modulo(k*golden + modulo(k, 1009)**2*sqrt(2.0_dp), 1.0_dp))/2
    end function irregular

    !> Differences are barred if they must not be `free` to step anywhere within the bounds.
    subroutine prepare(self, eval, source, x, sizes, memory, free)
        class(lagrangian_curvature), intent(inout) :: self
        type(constrained_evaluator), intent(inout), target :: eval
        type(normals_source), intent(inout), target :: source
        real(dp), intent(in), contiguous :: x(:), sizes(:)
        integer, intent(in) :: memory
        logical, intent(in) :: free
        ! Secants can learn the whole Hessian of so few variables.
        integer, parameter :: few = 200
        ! Differences of a Jacobian that itself took more calls than this would cost too much.
        integer, parameter :: costly = 100
        integer :: m, n, stat

        n = size(x)
        m = eval%m
        self%terms%eval => eval
        self%terms%source => source
        allocate (self%given(m), source=.false., stat=stat)
        if (stat == 0) allocate (self%y(m), self%terms%y(m), self%terms%c(m), self%moved(n), &
            self%g(n), stat=stat)
        call eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        associate (problem => source%problem)
            if (allocated(problem%has_constraint_hessian)) then
                self%given(:) = problem%has_constraint_hessian
            end if
            self%has_supplied = problem%has_objective_hessian .or. any(self%given)
            if (problem%has_objective_hessian .and. all(self%given)) return
            self%differences_objective = problem%has_gradient .and. &
                .not. problem%has_objective_hessian
            if (memory <= 0 .and. free .and. eval%constraint_calls <= costly) then
                if (self%differences_objective) call search_pattern(self, x, sizes)
                ! The constraints may be sparse where the objective is not.
                self%differences_objective = self%has_differences
                if (.not. (self%has_differences .or. all(self%given)) .and. &
                    (n > few .or. problem%has_objective_hessian)) call search_pattern(self, x, &
                    sizes)
            end if
            self%has_secants = .not. (self%has_differences .and. &
                (self%differences_objective .or. problem%has_objective_hessian))
        end associate
        if (.not. (self%has_secants .and. eval%outcome%running())) return
        call self%secants%prepare(n, merge(memory, merge(30, 8, n <= few), memory > 0), stat)
        call eval%outcome%check_allocation(stat)
    end subroutine prepare

    !> The search starts near x, not at it, where an entry might vanish by chance.
    subroutine search_pattern(self, x, sizes)
        type(lagrangian_curvature), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), sizes(:)
        real(dp), parameter :: reach = 1.0e-3_dp
        real(dp) :: h
        integer :: i, j, stat
        logical :: found

        associate (bounds => self%terms%eval%bounds)
            do j = 1, size(x)
                h = reach*irregular(j)*min(sizes(j), bounds%upper(j) - bounds%lower(j))
                if (bounds%upper(j) - x(j) < x(j) - bounds%lower(j)) h = -h
                self%g(j) = bounds%projected(j, x(j) + h)
                self%moved(j) = bounds%projected(j, x(j) + 2*h)
            end do
        end associate
        do i = 1, size(self%y)
            self%y(i) = irregular(i)
        end do
        call weigh_missing(self, 1.0_dp, self%y)
        call self%differences%find_pattern(self%terms, self%g, self%moved, found, stat)
        call self%terms%eval%outcome%check_allocation(stat)
        self%has_differences = self%has_differences .or. found
    end subroutine search_pattern

    pure subroutine weigh_missing(self, weight, y)
        type(lagrangian_curvature), intent(inout) :: self
        real(dp), intent(in) :: weight, y(:)

        self%terms%weight = merge(weight, 0.0_dp, self%differences_objective)
        self%terms%y(:) = merge(0.0_dp, y, self%given)
    end subroutine weigh_missing

    subroutine evaluate_terms(self, x, g, usable)
        class(missing_terms), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        logical, intent(out) :: usable

        g = 0
        usable = self%eval%outcome%running()
        if (self%weight /= 0) then
            if (self%eval%begin_gradient()) call self%eval%supplied_gradient(x, g)
            g = self%weight*g
        end if
        if (any(self%y /= 0)) then
            if (.not. self%source%exact) call self%eval%constraint_values(x, self%c, .true.)
            call self%source%evaluate(self%eval, x, self%normals, usable, self%c)
            if (usable) call self%normals%add_product(self%y, g)
        end if
        usable = usable .and. all_finite(g) .and. self%eval%outcome%running()
    end subroutine evaluate_terms

    !> The Hessian of weight f + y'c at a point that has these normals. Entries that are not finite
    !> count as zero. If only the `pattern` is wanted, no differences are taken.
    subroutine evaluate(self, point, normals, sizes, weight, y, pattern)
        class(lagrangian_curvature), intent(inout) :: self
        type(constrained_point), intent(in) :: point
        type(sparse_matrix), intent(in) :: normals
        real(dp), intent(in), contiguous :: sizes(:), y(:)
        real(dp), intent(in) :: weight
        logical, intent(in) :: pattern
        real(dp) :: relative, h, room
        integer :: j, n

        n = size(sizes)
        associate (eval => self%terms%eval, problem => self%terms%source%problem, x => point%x)
            if (.not. (self%has_supplied .or. self%has_differences)) return
            if (.not. eval%begin_hessian()) return
            if (self%has_supplied) then
                eval%scratch(:) = x
                self%y(:) = merge(y, 0.0_dp, self%given)
                call problem%lagrangian_hessian(eval%scratch, merge(weight, 0.0_dp, &
                    problem%has_objective_hessian), self%y, self%supplied)
                if (eval%end_call()) call check_shape(self%supplied, "the Hessian", n, n, .false., &
                    eval%outcome)
            end if
            if (pattern .or. .not. (self%has_differences .and. eval%outcome%running())) return
            if (eval%outcome%iterations >= self%next_search) then
                self%next_search = 2*eval%outcome%iterations
                call search_pattern(self, x, sizes)
                if (.not. eval%outcome%running()) return
            end if
            relative = problem%precision**merge(0.5_dp, 0.25_dp, self%terms%source%exact)
            do j = 1, n
                ! A function is often singular at a bound, so the step shrinks near one.
                room = min(x(j) - eval%bounds%lower(j), eval%bounds%upper(j) - x(j))
                h = relative*length_scale(self%differences%matrix, j, x(j), sizes(j), &
                    weight*max(1.0_dp, abs(point%value)))
                if (self%terms%source%exact) h = min(h, max(room/10, h/1000, relative*abs(x(j))))
                self%moved(j) = forward_point(eval%bounds, j, x(j), h)
            end do
            call weigh_missing(self, weight, y)
            self%g(:) = self%terms%weight*point%gradient
            call normals%add_product(self%terms%y, self%g)
            call self%differences%evaluate(self%terms, x, self%moved, self%g)
        end associate
    end subroutine evaluate

    !> The size of variable j, unless the last Hessian shows that the function, at this `level`,
    !> changes over a far shorter distance.
    pure real(dp) function length_scale(hessian, j, x, usual, level) result(length)
        type(sparse_matrix), intent(in) :: hessian
        integer, intent(in) :: j
        real(dp), intent(in) :: x, usual, level
        real(dp), parameter :: far = 1.0e3_dp
        integer :: k

        length = usual
        do k = hessian%start(j), hessian%start(j + 1) - 1
            if (hessian%index(k) /= j .or. .not. level > 0) cycle
            if (abs(hessian%value(k))*usual**2 <= far**2*level) cycle
            length = max(abs(x)/(10*far), far*sqrt(level/abs(hessian%value(k))))
        end do
    end function length_scale

    !> Give the secants a step, with the factors that hold at its end.
    subroutine learn(self, old, old_normals, new, new_normals, weight, y)
        class(lagrangian_curvature), intent(inout) :: self
        type(constrained_point), intent(in) :: old, new
        type(sparse_matrix), intent(in) :: old_normals, new_normals
        real(dp), intent(in) :: weight, y(:)

        if (.not. self%has_secants) return
        self%terms%y(:) = merge(0.0_dp, y, self%given .or. self%has_differences)
        self%g(:) = merge(0.0_dp, weight, self%terms%source%problem%has_objective_hessian)* &
            (new%gradient - old%gradient)
        call new_normals%add_product(self%terms%y, self%g)
        self%terms%y(:) = -self%terms%y
        call old_normals%add_product(self%terms%y, self%g)
        self%moved(:) = new%x - old%x
        where (self%terms%eval%bounds%lower == self%terms%eval%bounds%upper) self%g = 0
        call self%secants%update(self%moved, self%g)
    end subroutine learn

end module thalweg_barrier_curvature
