!> The search for a start strictly inside the linear rows that are to be kept feasible. It is a
!> problem of its own, which calls none of the user's functions: to come near the start that was
!> given. Its observer ends it at the first point that will do.
module thalweg_barrier_kept_rows
    use thalweg_kinds, only: dp
    use thalweg_nonlinear_program, only: sparse_constrained_problem
    use thalweg_observer, only: observer, progress
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    type, extends(sparse_constrained_problem), public :: nearby_problem
        real(dp), allocatable :: centre(:), offset(:)
        type(sparse_matrix) :: rows
    contains
        procedure :: define, is_inside, value, gradient, constraints, sparse_jacobian
        procedure :: lagrangian_hessian
    end type nearby_problem

    type, extends(observer), public :: entry_watcher
        type(nearby_problem), pointer :: problem => null()
        real(dp), allocatable :: inside(:)
    contains
        procedure :: observe
    end type entry_watcher

contains

    !> At x the constraints of `whole` are c, and their gradients are the columns of `rows`.
    subroutine define(self, whole, kept, x, c, rows, stat)
        class(nearby_problem), intent(out) :: self
        class(sparse_constrained_problem), intent(in) :: whole
        logical, intent(in) :: kept(:)
        real(dp), intent(in), contiguous :: x(:), c(:)
        type(sparse_matrix), intent(in) :: rows
        integer, intent(out) :: stat
        integer, allocatable :: chosen(:)
        integer :: i, m

        m = count(kept)
        allocate (chosen(m), self%offset(m), self%constraint_lower(m), self%constraint_upper(m), &
            stat=stat)
        if (stat == 0) allocate (self%has_constraint_gradient(m), self%has_constraint_hessian(m), &
            source=.true., stat=stat)
        if (stat == 0) allocate (self%centre, source=x, stat=stat)
        if (stat == 0 .and. allocated(whole%lower)) allocate (self%lower, source=whole%lower, &
            stat=stat)
        if (stat == 0 .and. allocated(whole%upper)) allocate (self%upper, source=whole%upper, &
            stat=stat)
        if (stat /= 0) return
        m = 0
        do i = 1, size(kept)
            if (.not. kept(i)) cycle
            m = m + 1
            chosen(m) = i
        end do
        call self%rows%from_columns(rows, chosen, stat)
        if (stat /= 0) return
        call self%rows%transposed_product(x, self%offset)
        self%offset(:) = c(chosen) - self%offset
        self%constraint_lower(:) = whole%constraint_lower(chosen)
        self%constraint_upper(:) = whole%constraint_upper(chosen)
        self%has_gradient = .true.
        self%has_objective_hessian = .true.
        self%by_rows = .true.
    end subroutine define

    !> Whether every row holds by more than its rounding could take away.
    pure logical function is_inside(self, x)
        class(nearby_problem), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), parameter :: margin = 1.0e-9_dp
        real(dp) :: c, terms
        integer :: i, k

        is_inside = .false.
        do i = 1, size(self%offset)
            c = self%offset(i)
            terms = 0
            do k = self%rows%start(i), self%rows%start(i + 1) - 1
                c = c + self%rows%value(k)*x(self%rows%index(k))
                terms = terms + abs(self%rows%value(k)*x(self%rows%index(k)))
            end do
            if (.not. min(c - self%constraint_lower(i), self%constraint_upper(i) - c) > &
                margin*terms) return
        end do
        is_inside = .true.
    end function is_inside

    subroutine observe(self, x, state)
        class(entry_watcher), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(progress), intent(in) :: state

        self%stop_requested = self%problem%is_inside(x)
        if (self%stop_requested) self%inside(:) = x
    end subroutine observe

    subroutine value(self, x, f)
        class(nearby_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        f = sum((x - self%centre)**2)/2
    end subroutine value

    subroutine gradient(self, x, g)
        class(nearby_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        g = x - self%centre
    end subroutine gradient

    subroutine constraints(self, x, c)
        class(nearby_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)

        call self%rows%transposed_product(x, c)
        c = c + self%offset
    end subroutine constraints

    subroutine sparse_jacobian(self, x, j)
        class(nearby_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: j
        integer :: stat

        call j%copy_of(self%rows, stat)
        self%stop_requested = stat /= 0
    end subroutine sparse_jacobian

    subroutine lagrangian_hessian(self, x, weight, multipliers, h)
        class(nearby_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), multipliers(:)
        real(dp), intent(in) :: weight
        type(sparse_matrix), intent(inout) :: h
        integer :: j, stat

        call h%create(size(x), size(x), size(x), stat)
        self%stop_requested = stat /= 0
        do j = 1, merge(size(x), 0, stat == 0)
            h%start(j + 1) = j + 1
            h%index(j) = j
            h%value(j) = weight
        end do
    end subroutine lagrangian_hessian

end module thalweg_barrier_kept_rows
